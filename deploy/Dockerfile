# The image holds one static binary, so build that first:
#
#   CGO_ENABLED=0 go build -o deploy/caracal ./cmd/caracal
#   docker build -t caracal deploy
FROM scratch
COPY caracal /usr/local/bin/caracal

# A new volume takes its owner from the image's directory. There is no mkdir here, so this
# copies an empty one: .dockerignore leaves out the file that keeps it in git.
COPY --chown=65532:65532 data /data
USER 65532:65532
VOLUME /data

ENV PATH=/usr/local/bin CARACAL_DATA=/data CARACAL_LISTEN=0.0.0.0:7400 CARACAL_HTTP=0.0.0.0:7480
EXPOSE 7400 7480
HEALTHCHECK --interval=5s --timeout=5s --start-period=1m CMD ["caracal", "ready", "--timeout", "4s"]
ENTRYPOINT ["caracal"]
CMD ["serve"]
