//go:build clients

package monitor_test

import (
	"context"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"github.com/carpooldb/carpool/internal/serve/server/servertest"
	"github.com/carpooldb/carpool/internal/serve/server/testclient"
)

var screenshot = flag.String("screenshot", "", "save a picture of the status page in this PNG file")

type browser struct {
	t   *testing.T
	ctx context.Context
}

func openBrowser(t *testing.T, url string) browser {
	path, err := exec.LookPath("chromium")
	if err != nil {
		t.Fatal(err)
	}
	options := append(chromedp.DefaultExecAllocatorOptions[:], chromedp.ExecPath(path), chromedp.DisableGPU,
		chromedp.WindowSize(1280, 800), chromedp.Flag("disable-quic", true), chromedp.Flag("disable-component-update", true),
		// The page must work with no host but the server.
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"), chromedp.Flag("no-proxy-server", true))
	if os.Geteuid() == 0 {
		options = append(options, chromedp.NoSandbox)
	}
	ctx, cancel := context.WithTimeout(context.Background(), 3*testclient.Patience)
	t.Cleanup(cancel)
	ctx, cancel = chromedp.NewExecAllocator(ctx, options...)
	t.Cleanup(cancel)
	ctx, cancel = chromedp.NewContext(ctx)
	t.Cleanup(cancel)
	b := browser{t, ctx}
	b.do(chromedp.Navigate(url))
	return b
}

func (b browser) do(steps ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	if err := chromedp.Do(b.ctx, steps...); err != nil {
		b.t.Fatal(err)
	}
}

func (b browser) evaluate(expression string) string {
	b.t.Helper()
	result, err := chromedp.Run(b.ctx, chromedp.Evaluate[string]("String("+expression+")"))
	if err != nil {
		b.t.Fatal(err)
	}
	return result
}

// text is what can be seen, without what is hidden.
func (b browser) text() string { return b.evaluate("document.body.innerText") }

func (b browser) await(text string) {
	b.t.Helper()
	testclient.Eventually(b.t, "the page to show "+text, func() bool { return strings.Contains(b.text(), text) })
}

func (b browser) logIn(user, password string) {
	b.t.Helper()
	b.do(chromedp.SetValue(chromedp.CSS("#user"), user), chromedp.SendKeys(chromedp.CSS("#password"), password),
		chromedp.Click(chromedp.CSS("#login button")))
}

func TestThePageChartsLiveTrafficAndShowsNamesAsText(t *testing.T) {
	const markup = "<img src=x onerror=alert(1)>"
	s := servertest.Start(t, "group_commit_wal_max_disk_limit=1MB", "group_commit_wal_path="+t.TempDir()+"/"+markup)
	s.Exec(t, "CREATE DATABASE shop", "CREATE TABLE shop.clicks (v STRING)", "CREATE TABLE shop.`<b>bold` (v STRING)",
		`CREATE TABLE shop.orders (v STRING) PROPERTIES ("group_commit_interval_ms" = "3600000")`,
		"SET group_commit = async_mode", "INSERT INTO shop.orders VALUES ('a')", "INSERT INTO shop.orders VALUES ('b')")
	// It is too large for the WAL, so it falls back.
	s.Exec(t, "SET group_commit = async_mode", "INSERT INTO shop.`<b>bold` VALUES ('"+strings.Repeat("x", 900<<10)+"')")
	b := openBrowser(t, s.URL("/"))

	points := 3
	if *screenshot != "" {
		points = 40
	}
	testclient.Eventually(t, "every chart to have a line", func() bool {
		for i := range 20 {
			s.Load(t, "shop.clicks", strings.Repeat("click\n", 1+int(time.Now().Unix()%7)), "group_commit: "+[]string{"async_mode", "sync_mode"}[i/19])
		}
		return b.evaluate(fmt.Sprintf(
			`[...document.querySelectorAll("svg path")].filter((line) => line.getAttribute("d").split("L").length > %d).length`, points)) == "4"
	})
	for _, text := range []string{"Live", "shop.orders\t2 loads", "of 1 MB", "of 64 MB", "left, and loads stop at", "async load waits for its commit", "WARN\tshop.<b>bold", markup} {
		b.await(text)
	}
	if made := b.evaluate(`document.querySelectorAll("img, b").length`); made != "0" {
		t.Errorf("names made %s elements", made)
	}
	outside := `performance.getEntriesByType("resource").map((entry) => entry.name).filter((url) => !url.startsWith(location.origin))`
	if urls := b.evaluate(outside); urls != "" {
		t.Errorf("the page fetched %s", urls)
	}
	if *screenshot != "" {
		picture, err := chromedp.Run(b.ctx, chromedp.FullScreenshot(100))
		if err == nil {
			err = os.WriteFile(*screenshot, picture, 0o644)
		}
		if err != nil {
			t.Error(err)
		}
	}
	s.Stop(t)
	b.await("No answer from the server")
}

func TestThePageAsksForALoginOnceRootHasAPassword(t *testing.T) {
	s := servertest.Start(t)
	b := openBrowser(t, s.URL("/"))
	b.await("No tables yet.")
	s.Exec(t, "CREATE USER ann IDENTIFIED BY 'hers'", "SET PASSWORD = PASSWORD('sécret')", "CREATE DATABASE d", "CREATE TABLE d.private (k INT)")
	b.await("Not logged in")

	b.logIn("root", "wrong")
	b.await("Authentication failed")
	b.logIn("ann", "hers")
	b.await("ADMIN denied")
	if strings.Contains(b.evaluate("document.body.textContent"), "d.private") {
		t.Error("a table's name reached the page without a login")
	}
	b.logIn("root", "sécret")
	b.await("d.private")
	if _, err := chromedp.RunResponse(b.ctx, chromedp.Click(chromedp.CSS("#logout"))); err != nil {
		t.Fatal(err)
	}
	b.await("Not logged in")
}
