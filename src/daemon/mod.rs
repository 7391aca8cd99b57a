//! Wires the bus, the service and the interfaces into one running daemon.

pub mod systemd;
pub mod wire;

use std::net::SocketAddr;
use std::thread::JoinHandle;
use std::time::Duration;

use tokio::net::TcpListener;
use tokio::runtime::Runtime;

use crate::api::{http, modbus};
use crate::bus;
use crate::config::Config;
use crate::failure::Failure;
use crate::service::{self, Code, Handle, State};

/// How long the first requests are kept waiting for the drive, so that they find it online.
const FIRST_CONTACT: Duration = Duration::from_secs(3);
const FIRST_CONTACT_POLL: Duration = Duration::from_millis(5);
/// Lets the answers about the last moves leave before the process ends.
const LAST_WORDS: Duration = Duration::from_millis(50);

pub struct Daemon {
    pub service: Handle,
    pub http_address: SocketAddr,
    bus_thread: JoinHandle<()>,
}

pub fn runtime() -> Result<Runtime, Failure> {
    tokio::runtime::Builder::new_multi_thread()
        .worker_threads(2)
        .max_blocking_threads(8)
        .thread_name("api")
        .enable_all()
        .build()
        .map_err(|error| Failure::failed(format!("cannot start the runtime: {error}")))
}

impl Daemon {
    /// Returns once the daemon serves. What can be refused is, before the bus is touched.
    pub async fn start(config: &Config) -> Result<Self, Failure> {
        let access = http::Access {
            token: config.http.token().map_err(Failure::bad_input)?,
            allowed_hosts: config.http.allowed_hosts.clone(),
        };
        bus::check_esi(config).map_err(Failure::bad_input)?;
        let (http_listener, http_address) = listen("http.listen", config.http.listen).await?;
        let modbus = match &config.modbus {
            Some(settings) => Some((
                listen("modbus.listen", settings.listen).await?,
                settings.clone(),
            )),
            None => None,
        };
        let (wire, sims) = wire::open(config)?;
        let (service, runner, threads) = service::prepare(config).map_err(Failure::failed)?;
        bus::prefault(&config.bus);
        threads.start().map_err(Failure::failed)?;
        stop_on_panic(service.clone());
        let bus_thread = bus::spawn(wire, config, runner)
            .map_err(|error| Failure::failed(format!("cannot start the cycle thread: {error}")))?;

        let _ = tokio::time::timeout(FIRST_CONTACT, first_contact(&service)).await;
        tokio::spawn(http::serve(http_listener, service.clone(), sims, access));
        let modbus_address = modbus.map(|((listener, address), settings)| {
            tokio::spawn(modbus::serve(listener, service.clone(), settings));
            tracing::field::display(address)
        });
        tracing::info!(http = %http_address, modbus = modbus_address, "listening");
        Ok(Self {
            service,
            http_address,
            bus_thread,
        })
    }

    /// Brings the slider to rest, disables the drive and takes the bus down.
    pub async fn shut_down(self) -> Result<(), Failure> {
        let stopped = self.service.shut_down().await;
        let _ = tokio::task::spawn_blocking(|| self.bus_thread.join()).await;
        tokio::time::sleep(LAST_WORDS).await;
        if self.service.is_alarmed() {
            return Err(Failure::failed("a thread of the daemon had panicked"));
        }
        match stopped {
            // With the bus down there is nothing more to do, and the drives' watchdogs have acted.
            Err(error) if error.code == Code::Offline => tracing::warn!("{error}"),
            other => other.map_err(Failure::failed)?,
        }
        Ok(())
    }
}

async fn listen(key: &str, address: SocketAddr) -> Result<(TcpListener, SocketAddr), Failure> {
    TcpListener::bind(address)
        .await
        .and_then(|listener| listener.local_addr().map(|bound| (listener, bound)))
        .map_err(|error| Failure::failed(format!("cannot listen on {key}, {address}: {error}")))
}

async fn first_contact(service: &Handle) {
    while service.status().await.is_ok_and(|status| {
        status
            .axes
            .values()
            .any(|axis| axis.state == State::Offline && axis.totals.bring_up_failures == 0)
    }) {
        tokio::time::sleep(FIRST_CONTACT_POLL).await;
    }
}

/// After a panic nothing can be trusted to move the slider, whichever thread it was in.
fn stop_on_panic(service: Handle) {
    std::panic::set_hook(Box::new(move |panic| {
        let thread = std::thread::current();
        // The bus survives panics in ethercrab's bring-up, and stops the drive itself otherwise.
        if thread.name() != Some(bus::THREAD_NAME) {
            service.raise_alarm();
        }
        tracing::error!(
            thread = thread.name(),
            "{}",
            panic.to_string().replace('\n', " ")
        );
    }));
}
