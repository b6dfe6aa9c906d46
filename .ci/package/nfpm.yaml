# The .deb and .rpm packages. .ci/release runs nfpm in a folder that holds every src below.
# /var/lib/troth is not listed, so no package manager ever deletes the node's data.
name: troth
arch: ${ARCH}
version: ${VERSION}
version_schema: none
release: "1"
section: admin
maintainer: The troth project
description: |-
  Access to shared services by role and trust
  Troth decides who may use a shared service, such as a cluster or a storage
  system, by how each user has behaved. Each organisation runs one node.
  This package holds the node and the commands for operators and researchers.

contents:
  - {src: troth, dst: /usr/bin/troth}
  - {src: docs/troth.service, dst: /usr/lib/systemd/system/troth.service}
  - {src: completions/troth.bash, dst: /usr/share/bash-completion/completions/troth}
  - {src: completions/troth.fish, dst: /usr/share/fish/vendor_completions.d/troth.fish}
  - {src: completions/_troth, dst: /usr/share/zsh/vendor-completions/_troth, packager: deb}
  - {src: completions/_troth, dst: /usr/share/zsh/site-functions/_troth, packager: rpm}
  - {src: man/*.1.gz, dst: /usr/share/man/man1/}
  - {dst: /usr/share/doc/troth, type: dir}
  - {src: README.md, dst: /usr/share/doc/troth/README.md}
  - {src: docs, dst: /usr/share/doc/troth/docs, type: tree}

scripts:
  postinstall: postinstall
  preremove: preremove
  postremove: postremove

overrides:
  deb:
    depends: [passwd]
    recommends: [ca-certificates]
  rpm:
    depends: [/usr/sbin/useradd]
    recommends: [ca-certificates]

rpm:
  buildhost: localhost
