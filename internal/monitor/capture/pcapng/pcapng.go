// Package pcapng writes a router's frames in the PCAP Next Generation format. The library that
// reads them back would do that too, but it would add a fifth to the router-only build.
package pcapng

// DroppedComment starts the comment on a dropped frame. The reason follows.
const DroppedComment = "dropped: "
