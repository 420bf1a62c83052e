"""A study's tables, figures, manuscript and page. With no outcome, those of its design."""

from dataclasses import asdict

from gammabar.report.contents import StudyContents
from gammabar.report.display_table import write_table
from gammabar.report.pages.html_pages import study_html
from gammabar.report.plotting import save
from gammabar.report.results_text import manuscript
from gammabar.report.study_figures import design_figures, result_figures
from gammabar.report.summary import summarize
from gammabar.report.word import word_file
from gammabar.steps.job import Job, run_step
from gammabar.store.files import write_json
from gammabar.store.lineage import ResultsFolder, tracer
from gammabar.store.study_files import load_design, load_results


def study_exhibits(job: Job) -> None:
    design, analysis = load_design(job.input, job.settings["design"]), job.settings["analysis"]
    results = load_results(job.input, design, analysis) if analysis else None
    figures = dict([*design_figures(design), *(result_figures(results) if results else [])])
    contents = StudyContents(design, results, save(figures, job.output))
    for stem, table in contents.tables.items():
        write_table(table, stem, job.output)
    summary, text = summarize(design, results), manuscript(design, results)
    write_json(asdict(summary), job.output("summary.json"))
    cited = manuscript(design, results, contents.numbers())
    job.output("manuscript.docx").write_bytes(word_file(summary, cited, contents.chapters))
    name, trace = job.name.split("/")[1], tracer(ResultsFolder(), job.input)
    texts = {
        "methods.md": text.markdown(),
        "methods.bib": text.bibliography.bibtex(),
        "report.html": study_html(summary, text, contents.chapters, name=name, trace=trace),
    }
    for file, content in texts.items():
        job.output(file).write_text(content, encoding="utf-8")


if __name__ == "__main__":
    run_step(study_exhibits)
