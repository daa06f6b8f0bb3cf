package server

import (
	"crypto/tls"
	"fmt"
	"net"

	"github.com/carpooldb/carpool/internal/base/config"
	"github.com/carpooldb/carpool/internal/node"
	"github.com/carpooldb/carpool/internal/node/account"
)

// resolveAddresses looks names up once, so that the address that is judged is the one that is bound.
func resolveAddresses(settings config.Settings) (mysqlAddr, httpAddr *net.TCPAddr, err error) {
	if mysqlAddr, err = net.ResolveTCPAddr("tcp", settings.MySQLAddr); err != nil {
		return nil, nil, fmt.Errorf("%s: %w", config.KeyMySQLAddr, err)
	}
	if httpAddr, err = net.ResolveTCPAddr("tcp", settings.HTTPAddr); err != nil {
		return nil, nil, fmt.Errorf("%s: %w", config.KeyHTTPAddr, err)
	}
	return mysqlAddr, httpAddr, nil
}

// openAccounts lets the setting outrank the stored password, which is also how a forgotten one is replaced.
func openAccounts(n *node.Node, rootPassword string) (*account.Store, error) {
	accounts, err := account.Open(n)
	if err != nil {
		return nil, err
	}
	if rootPassword != "" && !accounts.Check(account.Root, rootPassword) {
		if err := accounts.SetPassword(account.Root, rootPassword); err != nil {
			return nil, fmt.Errorf("cannot store root's password: %w", err)
		}
	}
	return accounts, nil
}

// guardExposure keeps a root without a password from ever being reachable from another machine.
func guardExposure(accounts *account.Store, addrs ...*net.TCPAddr) error {
	for _, addr := range addrs {
		if addr.IP.IsLoopback() {
			continue
		}
		if !accounts.RootHasPassword() {
			return fmt.Errorf("refusing to listen on %s while root has no password: set CARPOOL_ROOT_PASSWORD "+
				"or root_password_file, or start on loopback and run SET PASSWORD", addr)
		}
		accounts.KeepRootPassword()
	}
	return nil
}

// loadTLS returns nil if TLS is not set up.
func loadTLS(settings config.Settings) (*tls.Config, error) {
	if settings.TLSCertFile == "" {
		return nil, nil
	}
	certificate, err := tls.LoadX509KeyPair(settings.TLSCertFile, settings.TLSKeyFile)
	if err != nil {
		return nil, fmt.Errorf("cannot use tls_cert_file %s with tls_key_file %s: %w", settings.TLSCertFile, settings.TLSKeyFile, err)
	}
	return &tls.Config{Certificates: []tls.Certificate{certificate}, MinVersion: tls.VersionTLS12}, nil
}
