package rpc

import (
	"fmt"
	"testing"
	"time"

	"github.com/carpooldb/carpool/internal/check/coretest"
	"github.com/carpooldb/carpool/net"
)

// callFrom9 makes a call that may be sent three times, and lists its outcomes.
func callFrom9(to net.NodeID) (*coretest.Env, *Endpoint, *[]string) {
	env := &coretest.Env{}
	endpoint := New(env, 9, time.Second)
	outcomes := new([]string)
	endpoint.Call(to, &net.Flush{}, 3, func(reply net.Body, err error) {
		*outcomes = append(*outcomes, fmt.Sprintf("%v %T %v", env.Now(), reply, err))
	})
	return env, endpoint, outcomes
}

func TestAnUnansweredCallIsRepeatedAndThenFailsForGood(t *testing.T) {
	for peer, name := range map[net.NodeID]string{net.Frontend: "the frontend", 2: "backend 2"} {
		env, endpoint, outcomes := callFrom9(peer)
		env.Run(time.Minute)
		first := env.Sent[0]
		coretest.Equal(t, "messages", env.Sent, []net.Message{first, first, first})
		endpoint.Complete(net.Message{From: peer, ID: first.ID, Body: &net.Flushed{}})
		coretest.Equal(t, "outcomes", *outcomes, []string{"3s <nil> " + name + " does not answer"})
	}
}

func TestOnlyTheFirstReplyOfThePeerEndsACall(t *testing.T) {
	env, endpoint, outcomes := callFrom9(2)
	id := env.Sent[0].ID
	endpoint.Complete(net.Message{From: 3, ID: id, Body: &net.Fenced{}})
	endpoint.Complete(net.Message{From: 2, ID: id + 1, Body: &net.Fenced{}})
	endpoint.Complete(net.Message{From: 2, ID: id, Body: &net.Flushed{}})
	endpoint.Complete(net.Message{From: 2, ID: id, Body: &net.Fenced{}})
	env.Run(time.Minute)
	coretest.Equal(t, "outcomes", *outcomes, []string{"0s *net.Flushed <nil>"})
	coretest.Equal(t, "sends", len(env.Sent), 1)
}

func TestARefusalIsAnErrorWithItsReason(t *testing.T) {
	env, endpoint, outcomes := callFrom9(2)
	New(env, 2, time.Second).Reply(env.Sent[0], &net.Unavailable{Reason: "no room"})
	endpoint.Complete(env.Sent[1])
	coretest.Equal(t, "outcomes", *outcomes, []string{"0s <nil> no room"})
}
