//! Modbus TCP for PLCs, with a handshake after PLCopen's function blocks.

mod commands;
mod connection;
mod gateway;
mod handshake;
mod registers;
mod relay;
mod status;

use std::net::SocketAddr;
use std::sync::Arc;

use tokio::net::{TcpListener, TcpStream};
use tokio_modbus::server::tcp::Server;

use super::connections::{self, Connections};
use crate::config::ModbusSettings;
use crate::service::Handle;
use gateway::Gateway;

const MAX_CONNECTIONS: usize = 16;

pub async fn serve(listener: TcpListener, service: Handle, settings: ModbusSettings) {
    let gateway = Arc::new(Gateway::new(service, settings));
    let connections = Connections::new(MAX_CONNECTIONS);
    let connect = |stream: TcpStream, peer: SocketAddr| {
        let admitted = gateway.settings.allows(peer.ip()).then(|| {
            let usage = Arc::default();
            let (near, pipe) = tokio::io::duplex(relay::MAX_FRAME_BYTES);
            connections::tune(&stream);
            connections.admit(Arc::clone(&usage), async move {
                if let Err(error) = relay::run(stream, near).await {
                    tracing::debug!(%peer, "closed a Modbus connection: {error}");
                }
            });
            (
                connection::Server::open(Arc::clone(&gateway), peer, usage),
                pipe,
            )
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
    while let Err(error) = server.serve(&connect, drop).await {
        tracing::warn!("cannot accept a Modbus connection: {error}");
        tokio::time::sleep(connections::ACCEPT_RETRY).await;
    }
}
