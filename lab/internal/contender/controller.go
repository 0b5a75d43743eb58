package contender

import (
	"net"
	"strings"

	"github.com/bcdir/bcdir/agent/link"
	"github.com/bcdir/bcdir/internal/variant"
	"github.com/bcdir/bcdir/lab/internal/authors"
)

// Authors names the controller of the paper's authors, as in "paper/authors". Only the lab has it.
const Authors = "authors"

// underAuthors turns a scheme on the authors' controller into one on the controller that it stands in for.
func underAuthors(scheme string) (_ string, found bool) {
	if name, found := strings.CutSuffix(scheme, "/"+Authors); found {
		return name + "/" + string(link.BBR2), true
	}
	return scheme, false
}

// on returns a re-implemented rival on another controller than radio: Authors or bbr2.
func (f family) on(controller string) *family {
	build := f.build
	f.label = strings.Replace(f.label, f.name, f.name+"/"+controller, 1)
	f.name += "/" + controller
	f.build = func(values []float64) Contender {
		c := build(values)
		c.transport = controlled{c.transport.(coded), controller == Authors}
		return c
	}
	return &f
}

// controlled is a coded rival whose sender is on BBRv2, or on what the authors had in its place.
type controlled struct {
	coded
	authors bool
}

func (c controlled) dial(conn net.PacketConn, to net.Addr, sender int, o Options) (carrier, error) {
	if c.authors {
		conn = variant.Socket{PacketConn: conn, Variant: variant.Variant{Controller: authors.NewController}}
	}
	return c.dialWith(link.BBR2, conn, to, sender, o)
}
