package mesh

import (
	"bufio"
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"google.golang.org/protobuf/encoding/protodelim"
	"google.golang.org/protobuf/proto"

	"github.com/troth-node/troth/protocol/wire"
	"github.com/troth-node/troth/protocol/wire/pb"
)

// A stream carries one request and one response, each after its length as a varint.
const requestProtocol = "/troth/request/1"

// Limits of a request.
const (
	MaxMessageSize  = 4 << 20
	maxStrangerSize = wire.MaxDocumentSize + 1024 // room for a roster and a secret
	strangerTimeout = 3 * time.Second
	requestTimeout  = 10 * time.Second
)

// Ask sends a request to a peer, dialling it if need be, and returns the response.
func (m *Mesh) Ask(ctx context.Context, to peer.AddrInfo, request *pb.Request) (*pb.Response, error) {
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	asking := m.allowanceOf(to.ID).asking
	select {
	case asking <- struct{}{}:
		defer func() { <-asking }()
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	defer m.links.use(to.ID)()
	if err := m.dial(ctx, to); err != nil {
		return nil, err
	}
	m.links.keepForGrant(to.ID, request)
	response, err := m.exchange(ctx, to.ID, request)
	if errors.Is(err, context.DeadlineExceeded) {
		m.closeRelayed(to.ID) // the relay may have died, and the next request takes another
	}
	return response, err
}

func (m *Mesh) exchange(ctx context.Context, with peer.ID, request *pb.Request) (*pb.Response, error) {
	s, err := m.host.NewStream(network.WithAllowLimitedConn(network.WithNoDial(ctx, "dialled"), "relay"), with, requestProtocol)
	if err != nil {
		return nil, err
	}
	defer s.Close()
	defer context.AfterFunc(ctx, func() { _ = s.Reset() })()
	var response pb.Response
	if err = write(s, request); err == nil {
		err = read(s, &response, MaxMessageSize, func(int) bool { return true })
	}
	switch {
	case err != nil && ctx.Err() != nil:
		return nil, fmt.Errorf("no answer in time: %w", ctx.Err())
	case err != nil:
		return nil, err
	case response.Error != "":
		return nil, refusalIn(&response)
	}
	return &response, nil
}

func (m *Mesh) serve(s network.Stream) {
	from := s.Conn().RemotePeer()
	if !m.enter() {
		_ = s.Reset()
		return
	}
	defer m.work.Done()
	defer m.recoverPanic(from)
	defer s.Close()
	defer m.links.use(from)()
	ctx, cancel := context.WithTimeout(m.ctx, requestTimeout)
	defer cancel()
	defer context.AfterFunc(ctx, func() { _ = s.Reset() })()

	if err := m.answer(ctx, s, from); err != nil {
		if reason, ok := errors.AsType[wire.Reason](err); ok {
			m.handler.Dropped(reason)
			err = write(s, Refuse(fmt.Errorf("the request was refused: %w", reason)))
		}
		if err != nil {
			_ = s.Reset()
		}
	}
}

func (m *Mesh) answer(ctx context.Context, s network.Stream, from peer.ID) error {
	var request pb.Request
	if !m.handler.IsMember(from) {
		leave, ok := m.enterAsStranger(s.Conn())
		if !ok {
			return wire.OverRate
		}
		defer leave()
		if err := cmp.Or(s.SetReadDeadline(time.Now().Add(strangerTimeout)), read(s, &request, maxStrangerSize, func(int) bool { return true })); err != nil {
			return err
		}
		return write(s, m.handler.Serve(ctx, from, &request))
	}
	a := m.allowanceOf(from)
	if err := read(s, &request, MaxMessageSize, func(size int) bool { return a.request(time.Now(), size) }); err != nil {
		return err
	}
	m.links.keepForGrant(from, &request)
	// A small request can cause a large answer or many writes, so each member's requests of those kinds are
	// served one at a time.
	if turn := a.turnFor(&request); turn != nil {
		select {
		case turn <- struct{}{}:
			defer func() { <-turn }()
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	if probe := request.GetProbe(); probe != nil {
		return m.answerProbe(ctx, s, a, probe)
	}
	response := m.handler.Serve(ctx, from, &request)
	if err := a.answers.WaitN(ctx, min(proto.Size(response), a.answers.Burst())); err != nil {
		return wire.OverRate
	}
	return write(s, response)
}

func write(s network.Stream, message proto.Message) error {
	out := bufio.NewWriterSize(s, proto.Size(message)+binary.MaxVarintLen64)
	if _, err := protodelim.MarshalTo(out, message); err != nil {
		return err
	}
	return out.Flush()
}

// read reads one message of at most limit bytes. It checks the message's size with allowed before allocating
// any memory for it.
func read(s network.Stream, message proto.Message, limit int, allowed func(size int) bool) error {
	in := bufio.NewReaderSize(s, 1024)
	length, err := binary.ReadUvarint(in)
	switch {
	case err != nil:
		return err
	case length > uint64(limit):
		return wire.Oversized
	}
	size := int(length)
	if !allowed(size) || s.Scope().ReserveMemory(size, network.ReservationPriorityAlways) != nil {
		return wire.OverRate
	}
	defer s.Scope().ReleaseMemory(size)
	data := make([]byte, size)
	if _, err := io.ReadFull(in, data); err != nil {
		return err
	}
	return wire.Decode(data, message)
}
