"""Present a study's results as tables, figures, a methods paragraph and HTML pages.

display_table    `Table`, and writing it as CSV, Markdown and LaTeX
design_tables, result_tables, effect_tables
                 the tables of one study
overview_tables  comparisons of studies, and planning
study_figures    the plots of one study
plotting         the style of all figures, and saving them
methods_text, references
                 the methods paragraph, and the works that it cites
vocabulary       the words that fit a study, and its effects in sentences
row_groups       selecting and grouping rows of results
pages/           the HTML pages and their templates
"""
