package session

import (
	"context"
	"net"
	"strconv"
	"strings"

	"github.com/carpooldb/carpool/internal/base/problem"
	"github.com/carpooldb/carpool/internal/node"
	"github.com/carpooldb/carpool/internal/query/sql"
	carpoolnet "github.com/carpooldb/carpool/net"
)

func splitAddress(address string) (host string, port int) {
	host, digits, _ := net.SplitHostPort(address)
	port, _ = strconv.Atoi(digits) // A port that the backend does not have reads 0.
	return host, port
}

func (s *Session) listBackends() ([]node.Backend, error) {
	if err := s.allowAdmin(); err != nil {
		return nil, err
	}
	return s.node.Backends(context.Background())
}

func (s *Session) showBackends(l *listing) error {
	backends, err := s.listBackends()
	if err != nil {
		return err
	}
	catalog := s.node.Catalog()
	names := func(ids []carpoolnet.TableID) string {
		var names []string
		for _, id := range ids {
			if table := catalog.ByID(id); table != nil {
				names = append(names, table.DatabaseName+"."+table.Name)
			}
		}
		return strings.Join(names, ", ")
	}
	if s.node.Role() == node.AllRoles {
		host, httpPort := splitAddress(s.engine.config.HTTPAddr)
		_, queryPort := splitAddress(s.engine.config.MySQLAddr)
		l.head("BackendId#", "Host", "HttpPort#", "QueryPort#", "Alive")
		l.add(int(backends[0].ID), host, httpPort, queryPort, "true")
		return nil
	}
	l.head("BackendId#", "Host", "HttpPort#", "QueryPort#", "Alive",
		"ClusterAddress", "SilentMs#", "SystemDecommissioned", "Tables", "DrainingTables")
	for _, b := range backends {
		host, httpPort := splitAddress(b.Addresses.HTTP)
		_, queryPort := splitAddress(b.Addresses.MySQL)
		l.add(int(b.ID), host, httpPort, queryPort, strconv.FormatBool(b.Alive),
			b.Addresses.Cluster, int(b.Silence.Milliseconds()), strconv.FormatBool(b.Leaving), names(b.Owned), names(b.Draining))
	}
	return nil
}

// removeBackends checks every name before it changes anything.
func (s *Session) removeBackends(statement *sql.RemoveBackends) error {
	backends, err := s.listBackends()
	if err != nil {
		return err
	}
	var chosen []node.Backend
	for _, name := range statement.Backends {
		before := len(chosen)
		for _, b := range backends {
			if name == strconv.Itoa(int(b.ID)) || name != "" && name == b.Addresses.Cluster {
				chosen = append(chosen, b)
			}
		}
		if found := len(chosen) - before; found != 1 {
			return problem.New(problem.General, "%q names %d backends; give a BackendId from SHOW BACKENDS", name, found)
		}
		if statement.Drop && chosen[before].Alive && s.node.Role() != node.AllRoles {
			return problem.New(problem.General, "backend %s is alive, and may hold loads: use DECOMMISSION, or stop it first", name)
		}
	}
	remove, what := s.node.Decommission, "backend decommissioned"
	if statement.Drop {
		remove, what = s.node.DropBackend, "backend dropped"
	}
	for _, b := range chosen {
		if err := s.logged(remove(b.ID), what, "backend", b.ID); err != nil {
			return err
		}
	}
	return nil
}
