package account

import (
	"bytes"
	"context"
	"encoding/hex"
	"errors"
	"strings"
	"testing"

	"github.com/carpooldb/carpool/internal/base/problem"
	"github.com/carpooldb/carpool/internal/node"
)

func must(t *testing.T, errs ...error) {
	t.Helper()
	if err := errors.Join(errs...); err != nil {
		t.Fatal(err)
	}
}

// withStore runs use on the accounts in dir, then closes the node.
func withStore(t *testing.T, dir string, use func(*Store)) {
	t.Helper()
	n, err := node.Open(node.DefaultConfig(dir))
	must(t, err)
	defer func() { must(t, n.Close(context.Background())) }()
	store, err := Open(n)
	must(t, err)
	use(store)
}

func TestAccountsSurviveARestartWithPasswordsHashed(t *testing.T) {
	dir := t.TempDir()
	withStore(t, dir, func(s *Store) {
		if !s.Check(Root, "") || s.Check(Root, "x") || s.RootHasPassword() {
			t.Error("a new root must have no password")
		}
		must(t, s.SetPassword(Root, "password"), s.CreateUser("ann", "hunter2"), s.Grant("ann", []Privilege{Load}, "d", "t"))
		if bytes.Contains(s.node.Catalog().Accounts(), []byte("hunter2")) {
			t.Error("the password is stored as it is")
		}
	})
	withStore(t, dir, func(s *Store) {
		for login, want := range map[[2]string]bool{
			{Root, "password"}: true, {Root, ""}: false, {"ann", "hunter2"}: true, {"ann", "password"}: false,
			{"Ann", "hunter2"}: false, {"nobody", ""}: false, {"", ""}: false,
		} {
			if got := s.Check(login[0], login[1]); got != want {
				t.Errorf("login %q: got %t", login, got)
			}
		}
		// What MySQL's PASSWORD('password') prints.
		if hash, _ := s.NativeHash(Root); hex.EncodeToString(hash) != "2470c0c06dee42fd1618bb99005adca2ec9d1e19" {
			t.Errorf("native hash %x", hash)
		}
		must(t, s.Allow("ann", Load, "d", "t"))
	})
}

func TestAGrantReachesOnlyItsPrivilegeAndScope(t *testing.T) {
	withStore(t, t.TempDir(), func(s *Store) {
		objects := [][2]string{{"d", "t"}, {"d", "u"}, {"d", ""}, {"e", "t"}, {"", ""}}
		must(t, s.CreateUser("ann", ""))
		for scope, reach := range map[[2]string]int{{"d", "t"}: 1, {"d", Any}: 3, {Any, Any}: 5} {
			for granted := range Admin {
				must(t, s.Grant("ann", []Privilege{granted}, scope[0], scope[1]))
				for i, object := range objects {
					for asked := range Admin + 1 {
						err := s.Allow("ann", asked, object[0], object[1])
						if (err == nil) != (asked == granted && i < reach) {
							t.Errorf("with %s on %v, %s on %v: %v", granted, scope, asked, object, err)
						}
					}
					if got := s.MaySee("ann", object[0], object[1]); got != (i < reach || i == 2) {
						t.Errorf("with %s on %v, sees %v: %t", granted, scope, object, got)
					}
				}
				must(t, s.Revoke("ann", []Privilege{granted}, scope[0], scope[1]))
			}
		}
		err := s.Allow("ann", Load, "d", "t")
		if problem.CodeOf(err) != problem.Denied || !strings.HasPrefix(err.Error(), "INSERT denied") || s.MaySee("ann", "d", "") {
			t.Errorf("with every grant revoked: %v", err)
		}
		must(t, s.Grant("ann", []Privilege{Admin}, Any, Any), s.Allow("ann", Drop, "d", "t"), s.DropUser("ann"))
		if s.Exists("ann") || s.Allow("ann", Select, "d", "t") == nil {
			t.Error("a dropped user keeps its access")
		}
	})
}

func TestRefusedChangesLeaveTheAccountsAsTheyWere(t *testing.T) {
	withStore(t, t.TempDir(), func(s *Store) {
		load := []Privilege{Load}
		must(t, s.SetPassword(Root, "x"), s.CreateUser("ann", ""), s.Grant("ann", load, "d", Any))
		s.KeepRootPassword()
		before := s.node.Catalog().Accounts()
		for want, err := range map[string]error{
			"already exists":    s.CreateUser("ann", "y"),
			"printable":         s.CreateUser("a:b", ""),
			"1 to 64":           s.CreateUser(strings.Repeat("a", 65), ""),
			"does not exist":    s.SetPassword("bob", ""),
			"cannot be dropped": s.DropUser(Root),
			"beyond loopback":   s.SetPassword(Root, ""),
			"cannot be changed": s.Revoke(Root, []Privilege{Admin}, Any, Any),
			"*.* only":          s.Grant("ann", []Privilege{Admin}, "d", Any),
			"db.table":          s.Grant("ann", load, Any, "t"),
			"no such grant":     s.Revoke("ann", load, "d", "t"),
			"more than":         s.Grant("ann", load, "d", strings.Repeat("t", maxStoredBytes)),
		} {
			if err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("got %v, want an error with %q", err, want)
			}
		}
		if after := s.node.Catalog().Accounts(); !bytes.Equal(before, after) {
			t.Errorf("the accounts changed from %s to %s", before, after)
		}
	})
}

func TestALoginGainsNothingFromANewUserOfItsName(t *testing.T) {
	withStore(t, t.TempDir(), func(s *Store) {
		must(t, s.CreateUser("u", "old"))
		old := s.Login("u")
		must(t, s.DropUser("u"), s.CreateUser("u", "new"), s.Grant("u", []Privilege{Select}, Any, Any))
		if old.Is("u") || old.MaySee("d", "t") || old.Allow(Select, "d", "t") == nil || old.SetPassword("taken") == nil || !s.Check("u", "new") {
			t.Error("the old login acts as the new user")
		}
		must(t, s.Login("u").Allow(Select, "d", "t"), s.Login("u").SetPassword("newer"))
	})
}

func TestChecksDoNotAllocate(t *testing.T) {
	withStore(t, t.TempDir(), func(s *Store) {
		must(t, s.SetPassword(Root, "hunter2"))
		allocations := testing.AllocsPerRun(100, func() {
			if !s.Check(Root, "hunter2") || s.Allow(Root, Load, "d", "t") != nil {
				t.Error("root was refused")
			}
		})
		if allocations != 0 {
			t.Errorf("%v allocations a request", allocations)
		}
	})
}

func TestUnreadableAccountsAreRefused(t *testing.T) {
	for stored, want := range map[string]string{
		`{"version":2,"users":[]}`: "format version 2",
		`{"version":1,"users":{}}`: "lack root",
		`{"version":1,`:            "damaged",
	} {
		if _, err := decode([]byte(stored)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", stored, err, want)
		}
	}
}
