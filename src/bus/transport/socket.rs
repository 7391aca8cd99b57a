//! A raw socket for the EtherCAT frames of one network interface.

use std::io;
use std::os::fd::{AsFd, OwnedFd};
use std::time::Duration;

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::io::Errno;
use rustix::net::{self, AddressFamily, RecvFlags, SendFlags, SocketFlags, SocketType, netdevice};

use super::sys;

const ETHER_TYPE: u16 = 0x88A4;

/// Sends and receives whole Ethernet frames, and never blocks except in [`Self::wait`].
#[derive(Debug)]
pub struct RawSocket(OwnedFd);

impl RawSocket {
    /// Opens `interface`. The error says in words what is wrong and what to try; its kind is
    /// `PermissionDenied` if the process may not open raw sockets.
    pub fn open(interface: &str) -> io::Result<Self> {
        Self::bind(interface).map_err(|error| explain(interface, &error))
    }

    fn bind(interface: &str) -> io::Result<Self> {
        // With no protocol the socket hears nothing until it is bound to its interface.
        let flags = SocketFlags::CLOEXEC | SocketFlags::NONBLOCK;
        let socket = net::socket_with(AddressFamily::PACKET, SocketType::RAW, flags, None)?;
        let index = netdevice::name_to_index(&socket, interface)?;
        sys::bind_packet_socket(socket.as_fd(), index, ETHER_TYPE)?;
        Ok(Self(socket))
    }

    /// Sends one frame.
    pub fn send(&self, frame: &[u8]) -> io::Result<()> {
        net::send(&self.0, frame, SendFlags::empty())?;
        Ok(())
    }

    /// Takes the next frame that has arrived, if any, and returns its length.
    pub fn receive(&self, buffer: &mut [u8]) -> io::Result<Option<usize>> {
        match net::recv(&self.0, buffer, RecvFlags::empty()) {
            Ok((length, _)) => Ok(Some(length)),
            Err(Errno::AGAIN | Errno::INTR) => Ok(None),
            Err(errno) => Err(errno.into()),
        }
    }

    /// Waits until a frame or an error is there to be received, or for `timeout` at most.
    pub fn wait(&self, timeout: Duration) -> io::Result<()> {
        let timeout = Timespec::try_from(timeout).ok();
        match poll(&mut [PollFd::new(&self.0, PollFlags::IN)], timeout.as_ref()) {
            Ok(_) | Err(Errno::INTR) => Ok(()),
            Err(errno) => Err(errno.into()),
        }
    }
}

/// Puts an error of a socket on `interface` into words, with what to try.
pub(super) fn explain(interface: &str, error: &io::Error) -> io::Error {
    let message = match Errno::from_io_error(error) {
        Some(Errno::PERM | Errno::ACCESS) => format!(
            "no permission to open a raw socket on {interface}; that needs CAP_NET_RAW: use the \
             systemd unit, or run as root"
        ),
        Some(Errno::NODEV | Errno::NXIO) => {
            format!("there is no network interface {interface}; `ip link` lists them")
        }
        Some(Errno::NETDOWN) => {
            format!("the network interface {interface} is down; try `ip link set {interface} up`")
        }
        _ => format!("the network interface {interface} cannot be used: {error}"),
    };
    io::Error::new(error.kind(), message)
}
