# Any image whose `python3` is 3.11 or later and can make a virtual environment.
ARG BASE=python:3.11-slim

# A stage of its own, so that another edit of pyproject.toml does not install them all again.
FROM ${BASE} AS requirements
COPY pyproject.toml /
RUN python3 -c 'import sys, tomllib; print(*tomllib.load(sys.stdin.buffer)["project"]["dependencies"], sep="\n")' \
    </pyproject.toml >/requirements.txt

FROM ${BASE} AS dependencies
ENV PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1 PIP_CONSTRAINT=/wheels/constraints.txt
# As a pattern, the folder `wheels` may be absent. If it has wheels, nothing else is consulted.
COPY constraints.txt wheel[s] /wheels/
COPY --from=requirements /requirements.txt /source/
WORKDIR /source
RUN python3 -m venv /opt/dnadmm \
    && if ls /wheels/*.whl >/dev/null 2>&1; then \
        printf '[global]\nno-index = true\nfind-links = /wheels\n' >/etc/pip.conf; fi \
    && /opt/dnadmm/bin/pip install --no-compile --requirement requirements.txt \
    && cd /opt/dnadmm/lib/python3*/site-packages \
    && find networkx scipy sklearn -type d -name tests -prune -exec rm -r {} + \
    && python3 -m compileall -q -j 0 .

FROM dependencies AS product
COPY . .
RUN /opt/dnadmm/bin/pip install --no-deps --prefix /product .

FROM ${BASE}
COPY --from=dependencies /opt/dnadmm /opt/dnadmm
COPY --from=product /product /opt/dnadmm
ENV PATH=/opt/dnadmm/bin:$PATH HOME=/tmp LANG=C.UTF-8 PYTHONUNBUFFERED=1
# By number, so that Kubernetes can tell that it is not root.
USER 10001:10001
ENTRYPOINT ["dnadmm"]
CMD ["--help"]
