PYTHON ?= python3

.PHONY: demo test test-slow lint docs pictures bench

demo: .venv-demo/ready
	.venv-demo/bin/fmgis init .
	.venv-demo/bin/fmgis run pipelines/regional.yaml
	@echo "Open outputs/sample/report.html"

# Each worker takes its own stretch of the folders, so no two compile the same kernels or build the same fixtures.
# Idle BLAS threads would spin on the other workers' cores.
PYTEST = PATH="$(CURDIR)/.venv-test/bin:$$PATH" PYTHONDONTWRITEBYTECODE= OMP_NUM_THREADS=1 \
	.venv-test/bin/python -m pytest -n auto --maxprocesses 4 --dist worksteal

test: .venv-test/ready
	$(PYTEST) -m "not slow"

test-slow: .venv-test/ready
	$(PYTEST) -m slow

lint: .venv-test/ready
	$(call add_extra,lint)
	.venv-test/bin/ruff check .
	.venv-test/bin/ruff format --check .
	.venv-test/bin/mypy
	.venv-test/bin/lint-imports

docs: .venv-test/ready
	$(call add_extra,docs)
	PATH="$(CURDIR)/.venv-test/bin:$$PATH" .venv-test/bin/python docs/site/build.py
	@echo "Open build/site/index.html. For its search, run: $(PYTHON) -m http.server -b localhost -d build/site"

# The manual's pictures, and the results in its notebooks. Two of the pictures need Chromium.
pictures: .venv-test/ready
	PATH="$(CURDIR)/.venv-test/bin:$$PATH" .venv-test/bin/python -m docs.pictures.draw

bench: .venv-bench/ready
	.venv-bench/bin/python benchmarks/all.py

# uv installs in a tenth of pip's time. It ignores pip's settings, so pip takes over where only a mirror can be reached.
add_extra = .venv-test/bin/uv pip install --python .venv-test --quiet --editable ".[$1]" || \
	.venv-test/bin/python -m pip install --quiet --no-compile --editable ".[$1]"

.venv-test/ready: pyproject.toml
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/python -m pip install --quiet uv
	$(call add_extra,test)
	touch $@

EXTRAS_bench = [bench]

.venv-%/ready: pyproject.toml
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/python -m pip install --quiet --editable ".$(EXTRAS_$*)"
	touch $@
