// Package pb holds the protobuf messages that nodes exchange.
package pb

//go:generate protoc --go_out=. --go_opt=paths=source_relative troth.proto
