// Package namespace makes and enters Linux namespaces that nothing names: each
// lives as long as a descriptor for it does, so the kernel cleans up after any
// kind of exit.
//
// A thread that has entered a namespace cannot always leave it, since an
// ordinary user has no right to the machine's own. Namespaces are therefore
// entered only on threads that run nothing else and end afterwards.
package namespace
