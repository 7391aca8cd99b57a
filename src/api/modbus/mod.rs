//! Modbus TCP for PLCs, with a handshake after PLCopen's function blocks.

mod registers;
mod session;

use std::net::SocketAddr;
use std::sync::Arc;

use tokio::io::{DuplexStream, copy_bidirectional, duplex};
use tokio::net::{TcpListener, TcpStream};
use tokio_modbus::server::tcp::Server;

use super::connections::{self, Connections, Usage};
use crate::config::ModbusSettings;
use crate::service::Handle;
use session::{Gateway, Session};

const MAX_CONNECTIONS: usize = 16;
const PIPE_BYTES: usize = 1024;

pub async fn serve(listener: TcpListener, service: Handle, settings: ModbusSettings) {
    let gateway = Arc::new(Gateway::new(service, settings));
    let connections = Connections::new(MAX_CONNECTIONS);
    let connect = |stream: TcpStream, peer: SocketAddr| {
        let admitted = gateway.settings.allows(peer.ip()).then(|| {
            let usage = Arc::default();
            let pipe = relay(stream, &connections, Arc::clone(&usage));
            (Session::open(Arc::clone(&gateway), peer, usage), pipe)
        });
        if admitted.is_none() {
            tracing::warn!(%peer, "refused a Modbus client that is not in modbus.allowed_clients");
        }
        async {
            tokio::task::yield_now().await;
            Ok(admitted)
        }
    };
    let server = Server::new(listener);
    let note_error = |error| tracing::debug!("closed a Modbus connection: {error}");
    while let Err(error) = server.serve(&connect, note_error).await {
        tracing::warn!("cannot accept a Modbus connection: {error}");
        tokio::time::sleep(connections::ACCEPT_RETRY).await;
    }
}

/// The server gives no way to close one of its connections, so it gets a pipe, and the socket
/// stays with a task of ours that can be ended.
fn relay(mut stream: TcpStream, connections: &Connections, usage: Arc<Usage>) -> DuplexStream {
    connections::tune(&stream);
    let (mut near, far) = duplex(PIPE_BYTES);
    connections.admit(usage, async move {
        let _ = copy_bidirectional(&mut stream, &mut near).await;
    });
    far
}
