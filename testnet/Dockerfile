# The image holds one static binary and pulls nothing.
FROM scratch
COPY troth /usr/local/bin/troth
# A new volume takes the owner of its folder in the image, and COPY is the only way to make one here.
COPY --chown=65532:65532 Dockerfile /data/.keep
COPY --chown=65532:65532 Dockerfile /invitations/.keep
# The pattern lets the policy be absent, and the Dockerfile is there so that something is copied.
COPY Dockerfile testnet-policy.yam[l] /etc/troth/
USER 65532:65532
ENV PATH=/usr/local/bin TROTH_DIR=/data/node
ENTRYPOINT ["troth"]
CMD ["run"]
