package account

import (
	"crypto/sha1"
	"encoding/json"
	"fmt"
)

// Root is the user who always exists and may do everything.
const Root = "root"

const formatVersion = 1

// users is the stored form, as JSON.
type users struct {
	Version int              `json:"version"`
	ByName  map[string]*user `json:"users"`
	LastID  uint64           `json:"last_id,omitempty"`
}

type user struct {
	// ID tells a user from a dropped one of the same name.
	ID uint64 `json:"id,omitempty"`
	// NativeHash is SHA1(SHA1(password)), or empty for no password. MySQL's native login needs exactly this.
	NativeHash []byte  `json:"native_hash,omitempty"`
	Grants     []Grant `json:"grants,omitempty"`
}

func decode(stored []byte) (*users, error) {
	if len(stored) == 0 {
		root := &user{Grants: []Grant{{Database: Any, Table: Any, Privileges: []Privilege{Admin}}}}
		return &users{Version: formatVersion, ByName: map[string]*user{Root: root}}, nil
	}
	var all users
	err := json.Unmarshal(stored, &struct{ Version *int }{&all.Version})
	if all.Version > formatVersion {
		return nil, fmt.Errorf("the stored accounts have format version %d, and this binary reads up to %d", all.Version, formatVersion)
	}
	if err == nil {
		err = json.Unmarshal(stored, &all)
	}
	if err != nil {
		return nil, fmt.Errorf("the stored accounts are damaged: %w", err)
	}
	if all.ByName[Root] == nil {
		return nil, fmt.Errorf("the stored accounts are damaged: they lack %s", Root)
	}
	return &all, nil
}

func nativeHash(password string) [sha1.Size]byte {
	once := sha1.Sum([]byte(password))
	return sha1.Sum(once[:])
}

func (u *user) setPassword(password string) {
	u.NativeHash = nil
	if password != "" {
		hash := nativeHash(password)
		u.NativeHash = hash[:]
	}
}
