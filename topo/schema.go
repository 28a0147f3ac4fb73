package topo

import _ "embed" // for the schema

//go:embed schema.json
var schema string

// Schema returns the JSON Schema of topology files, with which editors complete
// and check them.
func Schema() []byte { return []byte(schema) }
