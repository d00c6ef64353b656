name: CI

on:
  push:
    branches: [main]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

defaults:
  run:
    shell: bash

jobs:
  # The Makefile and .ci/run need bash and Debian's packages, so the whole suite runs only here.
  linux:
    runs-on: ubuntu-24.04
    timeout-minutes: 120
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          # .ci/find-python takes the oldest for the lowest dependencies, and the newest otherwise.
          python-version: |
            3.11
            3.13
      - name: Let checks switch their network off with unshare, which Ubuntu restricts
        run: sudo sysctl -w kernel.apparmor_restrict_unprivileged_userns=0
      - run: .ci/run

  package:
    runs-on: ubuntu-24.04
    timeout-minutes: 10
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.13"
      - run: python -m pip install build twine
      - run: python -m build
      - run: python -m twine check --strict dist/*
      - uses: actions/upload-artifact@v4
        with:
          name: dist
          path: dist

  # The wheel as a user gets it, and the tests of what differs most between systems.
  installed:
    needs: package
    strategy:
      fail-fast: false
      matrix:
        # JAX has no wheels for Intel Macs, and macos-15 has an ARM processor.
        os: [ubuntu-24.04, macos-15, windows-2025]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 60
    steps:
      - name: Keep the line ends of the tests' files as they are
        run: git config --global core.autocrlf false
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.13"
      - uses: actions/download-artifact@v5
        with:
          name: dist
          path: dist
      - run: python -m pip install dist/*.whl hypothesis pytest pytest-xdist
      - name: Compare the engines and reproduce the paper, outside the checkout
        working-directory: ${{ runner.temp }}
        run: |
          damavl check
          damavl paper --episodes 2000 --seeds 16
      # test_aarch64.py needs QEMU and a cross-compiler, which only .ci/run installs.
      - name: Test the native engine
        run: >-
          python -m pytest -n auto -m "not slow"
          tests/native tests/engines/test_code_cache.py --ignore tests/native/test_aarch64.py
      - name: Test what is particular to Windows
        if: runner.os == 'Windows'
        run: python -m pytest -m "not slow" tests/windows
