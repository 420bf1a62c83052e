"""The self-contained HTML pages, with their Jinja templates and style sheet.

A job's record counts the .html and .css files beside each module that it loaded. They have this
folder to themselves, so that editing one reruns only the jobs that make pages.
"""
