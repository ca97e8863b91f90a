"""Sphinx settings. The source folder is the project's root, so that the README and the notebooks are pages too."""

project = "lifelines-iwl"
html_title = project
root_doc = "docs/index"
include_patterns = ["README.md", "CHANGELOG.md", "docs/*.md", "docs/*.rst", "examples/*.ipynb"]
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
html_show_copyright = False
html_static_path = html_css_files = ["style.css"]

myst_heading_anchors = 3
nb_execution_mode = "off"  # the tests run the notebooks
default_role = "py:obj"
autodoc_typehints = "none"
autodoc_member_order = "groupwise"
napoleon_custom_sections = [("Attributes", "params_style")]  # which keeps their final underscores
napoleon_use_param = False
napoleon_use_rtype = False
