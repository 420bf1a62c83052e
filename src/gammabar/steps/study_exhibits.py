"""A study's tables, figures, methods paragraph and page. With no outcome, those of its design."""

from gammabar.report import design_tables, effect_tables, result_tables
from gammabar.report.display_table import write_table
from gammabar.report.methods_text import describe_methods
from gammabar.report.pages.html_pages import study_html
from gammabar.report.plotting import save
from gammabar.report.study_figures import design_figures, result_figures
from gammabar.steps.job import Job, run_step
from gammabar.store.lineage import ResultsFolder, tracer
from gammabar.store.study_files import load_design, load_results


def study_exhibits(job: Job) -> None:
    design, analysis = load_design(job.input, job.settings["design"]), job.settings["analysis"]
    results = load_results(job.input, design, analysis) if analysis else None
    tables, figures = {"balance": design_tables.balance_table(design)}, dict(design_figures(design))
    if results:
        figures.update(result_figures(results))
        tables["sensitivity"] = result_tables.sensitivity_table(results)
        tables["intervals"] = result_tables.interval_table(results)
        if results.tables["effects"]:
            tables["effects"] = effect_tables.effects_table(results)
        if results.tables["benchmarks"]:
            tables["benchmarks"] = effect_tables.benchmarks_table(results)
    for name, table in tables.items():
        write_table(table, f"{name}_table", job.output)
    images = save(figures, job.output)
    methods = describe_methods(design, results)
    trace = tracer(ResultsFolder(), job.input)
    texts = {
        "methods.md": methods.markdown(),
        "methods.bib": methods.bibliography.bibtex(),
        "report.html": study_html(
            design, results, images, name=job.name.split("/")[1], trace=trace
        ),
    }
    for name, text in texts.items():
        job.output(name).write_text(text, encoding="utf-8")


if __name__ == "__main__":
    run_step(study_exhibits)
