package backup

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/carpooldb/carpool/internal/export/backup/folder"
)

// Server is where a backup comes from.
type Server struct {
	// URL is that of the HTTP port. Without a scheme it is http.
	URL            string
	User, Password string
}

const (
	// silenceLimit outlasts the server's flush, and its wait for a rowset from a bucket.
	silenceLimit    = 10 * time.Minute
	maxMessageBytes = 4 << 10
)

func (s Server) route() (string, error) {
	text := s.URL
	if !strings.Contains(text, "://") {
		text = "http://" + text
	}
	// The errors leave the URL out, since it may hold a password.
	address, err := url.Parse(text)
	if err != nil || address.Host == "" || address.Scheme != "http" && address.Scheme != "https" {
		return "", errors.New("the server must be given as http://HOST:PORT or https://HOST:PORT")
	}
	if address.User != nil {
		return "", errors.New("the server's URL must not hold a login: other users can read a command line")
	}
	return address.JoinPath(Route).String(), nil
}

// ask sends a request, and gives up on a reply that falls silent.
func (s Server) ask(ctx context.Context, route, request string) (io.ReadCloser, error) {
	ctx, cancel := context.WithCancelCause(ctx)
	watchdog := time.AfterFunc(silenceLimit, func() { cancel(fmt.Errorf("the server sent nothing for %v", silenceLimit)) })
	stop := func() {
		watchdog.Stop()
		cancel(nil)
	}
	reply, err := s.post(ctx, route, request)
	if err != nil {
		stop()
		return nil, err
	}
	return watchedReply{reply, watchdog, stop}, nil
}

func (s Server) post(ctx context.Context, route, body string) (io.ReadCloser, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, route, strings.NewReader(body))
	if err != nil {
		return nil, err
	}
	request.SetBasicAuth(s.User, s.Password)
	// The login goes only where it was meant to.
	client := http.Client{CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }}
	reply, err := client.Do(request)
	if err != nil {
		return nil, fmt.Errorf("cannot reach the server's HTTP port: %w", err)
	}
	sent := reply.Header.Get(formatHeader)
	if sent == strconv.Itoa(folder.Format) {
		return reply.Body, nil
	}
	defer reply.Body.Close()
	if sent != "" {
		return nil, fmt.Errorf("the server sends backups of format %.10q, and this release reads up to %d", sent, folder.Format)
	}
	text, _ := io.ReadAll(io.LimitReader(reply.Body, maxMessageBytes)) // The status is enough without it.
	var refusal struct{ Msg string }
	if json.Unmarshal(text, &refusal) != nil || refusal.Msg == "" {
		return nil, fmt.Errorf("%s did not answer with a backup: HTTP %d, %.100q", route, reply.StatusCode, text)
	}
	return nil, fmt.Errorf("the server refused: %q", refusal.Msg)
}

type watchedReply struct {
	body     io.ReadCloser
	watchdog *time.Timer
	stop     func()
}

func (r watchedReply) Read(data []byte) (int, error) {
	r.watchdog.Reset(silenceLimit)
	return r.body.Read(data)
}

func (r watchedReply) Close() error {
	r.stop()
	return r.body.Close()
}
