FROM python:3.11-slim-bookworm

COPY . /src
RUN pip install --no-cache-dir --constraint /src/constraints.txt "/src[sftp,s3]" \
    && rm -rf /src \
    && useradd --uid 10001 --create-home mfactor \
    && install -d -o mfactor -g mfactor /data

USER mfactor
# Inside a container the other containers are not on loopback.
ENV MFACTOR_HOME=/data MFACTOR_HOST=0.0.0.0 MFACTOR_PORT=8000
VOLUME /data
EXPOSE 8000
HEALTHCHECK --interval=30s --timeout=10s --start-period=60s \
    CMD ["python", "-c", "import os, urllib.request as r; r.build_opener(r.ProxyHandler({})).open('http://127.0.0.1:%s/healthz' % os.environ['MFACTOR_PORT'])"]
CMD ["mfactor", "up"]
