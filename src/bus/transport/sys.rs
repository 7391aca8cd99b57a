//! The system calls that no crate wraps safely.

#![allow(unsafe_code)]

use std::io;
use std::ops::Range;
use std::os::fd::{AsRawFd, BorrowedFd};

/// Binds a packet socket to the frames of one EtherType on one interface.
pub fn bind_packet_socket(socket: BorrowedFd, interface: u32, ether_type: u16) -> io::Result<()> {
    let address = libc::sockaddr_ll {
        sll_family: libc::AF_PACKET as u16,
        sll_protocol: ether_type.to_be(),
        sll_ifindex: interface.cast_signed(),
        sll_hatype: 0,
        sll_pkttype: 0,
        sll_halen: 0,
        sll_addr: [0; 8],
    };
    let length = size_of_val(&address) as libc::socklen_t;
    // SAFETY: the pointer and the length describe `address`, which outlives the call.
    checked(unsafe { libc::bind(socket.as_raw_fd(), (&raw const address).cast(), length) })
}

/// Reads the pages at `addresses` in, and keeps them in memory.
pub fn lock_pages(addresses: Range<usize>) -> io::Result<()> {
    let start = std::ptr::without_provenance(addresses.start);
    // SAFETY: mlock changes no contents, and fails on a range that is not mapped.
    checked(unsafe { libc::mlock(start, addresses.len()) })
}

fn checked(result: libc::c_int) -> io::Result<()> {
    match result {
        0 => Ok(()),
        _ => Err(io::Error::last_os_error()),
    }
}
