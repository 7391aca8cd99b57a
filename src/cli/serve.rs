//! `stillpoint serve`: the daemon's life under signals and systemd.

use tokio::signal::unix::{SignalKind, signal};

use super::logging::{self, LogFormat};
use super::{ConfigArg, Failure};
use crate::config::Config;
use crate::daemon::{self, Daemon, systemd};
use crate::service::Handle;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    config: ConfigArg,
    /// The form of the log; RUST_LOG sets its level
    #[arg(
        long,
        value_enum,
        default_value = "auto",
        env = "STILLPOINT_LOG_FORMAT"
    )]
    log_format: LogFormat,
}

pub fn run(args: Args) -> Result<(), Failure> {
    let config = args.config.load()?;
    let _log = logging::start(args.log_format);
    let runtime = daemon::runtime()?;
    let outcome = runtime.block_on(serve(&config, &args.config));
    runtime.shutdown_background();
    outcome
}

async fn serve(config: &Config, source: &ConfigArg) -> Result<(), Failure> {
    let listen = |kind| {
        signal(kind).map_err(|error| Failure::failed(format!("cannot handle signals: {error}")))
    };
    let mut terminate = listen(SignalKind::terminate())?;
    let mut interrupt = listen(SignalKind::interrupt())?;
    let mut hangup = listen(SignalKind::hangup())?;

    tracing::info!(
        version = env!("CARGO_PKG_VERSION"),
        interface = config.bus.interface,
        "starting"
    );
    let daemon = Daemon::start(config).await?;
    let service = daemon.service.clone();
    let running = async {
        systemd::ready().await;
        tokio::spawn(systemd::supervise(service.clone()));
        while hangup.recv().await.is_some() {
            systemd::reloading().await;
            match reload(&service, source.clone()).await {
                Ok(()) => tracing::info!("reloaded the limits and the resonance"),
                Err(cause) => {
                    tracing::error!("refused the new config, so the old settings stay: {cause}")
                }
            }
            systemd::ready().await;
        }
    };
    tokio::select! {
        _ = terminate.recv() => {}
        _ = interrupt.recv() => {}
        () = running => {}
    }

    tracing::info!("stopping");
    tokio::spawn(systemd::stopping());
    daemon.shut_down().await?;
    tracing::info!("stopped");
    Ok(())
}

async fn reload(service: &Handle, source: ConfigArg) -> Result<(), String> {
    let loaded = tokio::task::spawn_blocking(move || source.load())
        .await
        .map_err(|error| error.to_string())?;
    service
        .reload(loaded.map_err(|failure| failure.message)?)
        .await
        .map_err(|error| error.message)
}
