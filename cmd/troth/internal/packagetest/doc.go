// Package packagetest tests the .deb and .rpm packages that .ci/release builds. It holds only tests.
//
// The tests install each package with the real dpkg or rpm into a scratch root, which is an overlay
// on the Debian folder that .ci/run unpacks. They run in private namespaces, where the machine's own
// root file system is read-only and the only network is loopback.
package packagetest
