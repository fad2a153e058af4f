name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  ci:
    runs-on: ubuntu-latest
    strategy:
      fail-fast: false
      matrix:
        python: ["3.11", "3.12", "3.13"]
    # The image has the compiler that PyBullet needs after Python 3.11. As root on Debian, .ci/run installs the
    # browser that some tests need.
    container: python:${{ matrix.python }}-bookworm
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v4
      # A test installs from the checkout, whose folder belongs to another user than the container's.
      - run: git config --global --add safe.directory '*'
      - run: .ci/run
        if: matrix.python == '3.11'
      - run: make test
        if: matrix.python != '3.11'
      - uses: actions/upload-artifact@v4
        if: matrix.python == '3.11'
        with:
          name: site
          path: site
