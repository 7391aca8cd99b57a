//! The virtual drive: Ethernet frames in and out.
