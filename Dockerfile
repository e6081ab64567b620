# docker build -t gpualign .                           for CUDA 13, and the CPU where there is no GPU
# docker build -t gpualign --build-arg EXTRAS=dask .   for the CPU alone
#
# The extra brings NVRTC and the CUDA runtime, and the host brings the driver: no CUDA image is needed.
FROM python:3.12-bookworm AS build
ARG EXTRAS=cuda13,dask,formats
COPY . /source
RUN python -m venv /opt/gpualign && /opt/gpualign/bin/pip install --no-cache-dir "/source[${EXTRAS}]"
# A failed compiler would leave only the slow NumPy back end.
RUN /opt/gpualign/bin/gpualign show ACGT AGT --backend cpu

FROM python:3.12-slim-bookworm
COPY --from=build /opt/gpualign /opt/gpualign
# GKE mounts the driver there, and leaves it to the image to look.
ENV PATH=/opt/gpualign/bin:$PATH \
    LD_LIBRARY_PATH=/usr/local/nvidia/lib64 \
    NVIDIA_DRIVER_CAPABILITIES=compute,utility \
    CUPY_CACHE_DIR=/tmp/cupy
WORKDIR /data
CMD ["gpualign", "--help"]
