from setuptools import find_packages, setup

NAME = "datasync_core"

setup(
    name=NAME,
    version="0.1.0",
    packages=find_packages(include=[NAME, f"{NAME}.*"]),
    package_data={"": ["py.typed", "*.css", "*.html", "*.js", "*.json", "*.yaml"]},
    data_files=[
        ("share/ament_index/resource_index/packages", [f"resource/{NAME}"]),
        (f"share/{NAME}", ["package.xml"]),
    ],
    extras_require={"test": ["pytest"]},
    # No setup.cfg moves this script to lib/: it belongs in bin/, which colcon puts on PATH.
    entry_points={"console_scripts": ["datasync = datasync_core.cli.main:main"]},
)
