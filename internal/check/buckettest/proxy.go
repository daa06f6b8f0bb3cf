package buckettest

import (
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"sync"
	"testing"

	"github.com/carpooldb/carpool/internal/node/bucket"
)

// Fault handles a request in the server's place. It may pass it on.
type Fault func(w http.ResponseWriter, r *http.Request, server http.Handler)

// Status answers with an error.
func Status(code int) Fault {
	return func(w http.ResponseWriter, r *http.Request, _ http.Handler) {
		_, _ = io.Copy(io.Discard, r.Body)
		w.WriteHeader(code)
	}
}

// Hang answers nothing until the client gives up.
func Hang(_ http.ResponseWriter, r *http.Request, _ http.Handler) {
	_, _ = io.Copy(io.Discard, r.Body)
	<-r.Context().Done()
}

// LoseReply lets the request take effect, and cuts the connection.
func LoseReply(_ http.ResponseWriter, r *http.Request, server http.Handler) {
	server.ServeHTTP(httptest.NewRecorder(), r)
	panic(http.ErrAbortHandler)
}

// Proxy stands before a server, and injects faults.
type Proxy struct {
	mutex  sync.Mutex
	method string
	faults []Fault
}

// NewProxy returns a proxy to the server of config, and the settings that go through it.
func NewProxy(t testing.TB, config bucket.Config) (*Proxy, bucket.Config) {
	t.Helper()
	target, err := url.Parse(config.Endpoint)
	if err != nil {
		t.Fatal(err)
	}
	p, server := &Proxy{}, httputil.NewSingleHostReverseProxy(target)
	server.Transport, server.ErrorLog = &http.Transport{DisableKeepAlives: true}, log.New(io.Discard, "", 0)
	front := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if fault := p.take(r.Method); fault != nil {
			fault(w, r, server)
		} else {
			server.ServeHTTP(w, r)
		}
	}))
	t.Cleanup(front.Close)
	config.Endpoint = front.URL
	return p, config
}

// Inject has the next requests of a method meet the faults, one each. A nil fault lets its request pass. It
// returns how many of the earlier faults were never met.
func (p *Proxy) Inject(method string, faults ...Fault) (unmet int) {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	unmet, p.method, p.faults = len(p.faults), method, faults
	return unmet
}

func (p *Proxy) take(method string) (fault Fault) {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	if method == p.method && len(p.faults) > 0 {
		fault, p.faults = p.faults[0], p.faults[1:]
	}
	return fault
}
