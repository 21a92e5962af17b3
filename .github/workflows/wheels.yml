# Builds and tests the wheels, as pyproject.toml describes them. It publishes nothing.
name: Wheels
on:
  push: {tags: ["v*"]}
  pull_request: {paths: ["fast/linfreg/kernel/**", setup.py, pyproject.toml]}
  workflow_dispatch:
permissions: {contents: read}
jobs:
  wheels:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, ubuntu-24.04-arm, macos-latest, macos-15-intel, windows-latest]
    runs-on: ${{ matrix.os }}
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.13"
      - run: python -m pip install "cibuildwheel~=4.4"
      - run: python -m cibuildwheel --output-dir dist
      - uses: actions/upload-artifact@v4
        with:
          name: wheels-${{ matrix.os }}
          path: dist/*.whl
