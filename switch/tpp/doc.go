// Package tpp is the language of tiny packet programs: their wire format, the
// switch's memory map, an assembler, a decoder and static analysis.
//
// # The machine
//
// A tiny packet program (TPP) rides in a packet, and every switch on the way
// runs it once, after choosing the packet's port and before queueing it. It is a
// 12-byte header, at most five instructions, and packet memory: words of 16, 32
// or 64 bits, which the sender provides and no switch can enlarge.
//
// There is no arithmetic and no jump. An instruction moves one word between
// packet memory and switch memory, or stops the program at this switch:
//
//	LOAD   [X], a      a = X
//	STORE  [X], a      X = a
//	PUSH   [X]         memory[SP] = X; SP += 1
//	POP    [X]         SP -= 1; X = memory[SP]
//	CSTORE [X], a, b   if X == a, X = b; then a = X; stop unless it stored
//	CEXEC  [X], a, b   stop unless X & a == b
//	CEXEC  [X], a      stop unless X == a
//	LOAD   [b], a      a = the switch word whose address is in b
//
// X is a word of switch memory, such as Queue:QueueOccupancy; [MemoryMap] lists
// them. Link and Queue mean those by which this very packet leaves.
//
// a and b are words of packet memory. [Packet:Word[n]] is word n at every
// switch. [Packet:Hop[n]] is word hop number × hop size + n, and as each switch
// adds 1 to the hop number, each has its own record.
//
// Nothing traps. An instruction that cannot run sets [Skipped], [Denied] or
// [Overflow] in the header, and if it is a conditional, stops the program.
//
// # Assembly
//
//	# Replace each link's rate, unless another host did so first.
//	CSTORE [Link:AppSpecific_0], \
//	       [Packet:Hop[0]], [Packet:Hop[1]]
//	STORE [Link:AppSpecific_1], [Packet:Hop[2]]
//	PacketMemory:
//	  Hop1: V_1, V_1+1, R_new_1 (* symbols come from Options *)
//	  Hop2: V_2, V_2+1, R_new_2, ...
//
// A line's end or ";" ends a statement. Only symbols are sensitive to case. A
// row labelled Hop1 is the first switch's record, and one labelled Word0 starts
// at word 0. "..." repeats the last row for the hops that remain, renumbering
// its symbols, for as long as they are defined.
//
// The assembler puts the words that operands name first and the stack after
// them, and makes room for [Options.Hops] switches. The directives .wordsize,
// .hops, .memory, .hopsize, .sp, .hopnumber, .flags, .handle and .innertype
// override its choices. The repository's docs/tpp.md is the full reference.
//
// # Which call does what
//
// [Assemble] makes a [Program], and [Disassemble] its source. A Program is a
// plain value that marshals to bytes. The data path instead uses [Parse], whose
// [View] works in place and never allocates. [Decode] and [DecodeReply] name the
// values in a TPP that has run. [Analyze] and [Lower] tell what hardware would
// make of one. Package tpplayer joins all this to gopacket.
//
// TPPs come from "Millions of Little Minions" (Jeyakumar et al., SIGCOMM 2014),
// called "the paper" here.
package tpp
