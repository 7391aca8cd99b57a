//! The tables that say who may reach the daemon: `[http]` and `[modbus]`.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::path::PathBuf;

use ipnet::IpNet;
use serde::Deserialize;

use super::text_file::read_text;
use crate::range::within;

const TOKEN_LENGTH: std::ops::RangeInclusive<usize> = 16..=512;

/// The `[http]` table.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct HttpSettings {
    pub listen: SocketAddr,
    /// Holds the bearer token. The default is the systemd credential `token`.
    pub token_file: Option<PathBuf>,
    /// The names under which clients reach the daemon, besides its address and `localhost`.
    pub allowed_hosts: Vec<String>,
}

impl Default for HttpSettings {
    fn default() -> Self {
        Self {
            listen: (Ipv4Addr::LOCALHOST, 7402).into(),
            token_file: None,
            allowed_hosts: Vec::new(),
        }
    }
}

impl HttpSettings {
    pub(super) fn validate(&self) -> Result<(), String> {
        let is_name = |host: &str| {
            host.parse::<IpAddr>().is_ok()
                || host
                    .chars()
                    .all(|c| c.is_ascii_alphanumeric() || "-._".contains(c))
        };
        match self.allowed_hosts.iter().find(|host| !is_name(host)) {
            Some(host) => Err(format!(
                "http.allowed_hosts has {host:?}, but takes bare names, with no scheme or port"
            )),
            None => Ok(()),
        }
    }

    /// Reads the bearer token. Only a daemon on loopback may go without one.
    pub fn token(&self) -> Result<Option<String>, String> {
        match self.token_file.clone().or_else(systemd_credential) {
            Some(path) => Self::read_token(&path).map(Some),
            None if self.listen.ip().is_loopback() => Ok(None),
            None => Err(format!(
                "http.listen is {}, beyond loopback, which needs a bearer token: \
                 set http.token_file or pass the systemd credential `token`",
                self.listen
            )),
        }
    }

    pub fn read_token(path: &std::path::Path) -> Result<String, String> {
        let complain = |cause| format!("the token file {}: {cause}", path.display());
        let token = read_text(path).map_err(complain)?.trim().to_owned();
        within("the token's length", token.len(), TOKEN_LENGTH).map_err(complain)?;
        if !token.bytes().all(|byte| byte.is_ascii_graphic()) {
            return Err(complain(
                "the token must be one word of printable ASCII".into(),
            ));
        }
        Ok(token)
    }
}

fn systemd_credential() -> Option<PathBuf> {
    let path = PathBuf::from(std::env::var_os("CREDENTIALS_DIRECTORY")?).join("token");
    path.exists().then_some(path)
}

/// The `[modbus]` table.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct ModbusSettings {
    pub listen: SocketAddr,
    /// The addresses and networks that may connect. If empty, loopback may.
    pub allowed_clients: Vec<AllowedClient>,
    pub word_order: WordOrder,
    /// Halt when the commanding PLC's heartbeat stands still for this long; 0 for never.
    pub heartbeat_timeout_ms: u32,
    /// What one count of a position register stands for.
    pub position_unit_m: f64,
}

/// Which half of a 32-bit value the lower register holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum WordOrder {
    HighFirst,
    LowFirst,
}

/// One address, or a network such as `192.0.2.0/28`.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(try_from = "String")]
pub struct AllowedClient(IpNet);

impl TryFrom<String> for AllowedClient {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
            .or_else(|_| text.parse::<IpAddr>().map(IpNet::from))
            .map(Self)
            .map_err(|_| {
                format!("{text:?} is neither an IP address nor a network like 192.0.2.0/28")
            })
    }
}

impl Default for ModbusSettings {
    fn default() -> Self {
        Self {
            listen: (Ipv4Addr::LOCALHOST, 5020).into(),
            allowed_clients: Vec::new(),
            word_order: WordOrder::HighFirst,
            heartbeat_timeout_ms: 0,
            position_unit_m: 1e-7,
        }
    }
}

impl ModbusSettings {
    pub(super) fn validate(&self, travel_m: (f64, f64)) -> Result<(), String> {
        if !self.listen.ip().is_loopback() && self.allowed_clients.is_empty() {
            return Err(format!(
                "modbus.listen is {}, beyond loopback, which needs modbus.allowed_clients",
                self.listen
            ));
        }
        within(
            "modbus.heartbeat_timeout_ms",
            self.heartbeat_timeout_ms,
            0..=60_000,
        )?;
        within("modbus.position_unit_m", self.position_unit_m, 1e-9..=1e-3)?;
        let reach_m = self.position_unit_m * f64::from(i32::MAX);
        if travel_m.0.abs().max(travel_m.1.abs()) > reach_m {
            return Err(format!(
                "with modbus.position_unit_m at {:e}, a register pair holds ±{reach_m:.3} m, which is less than the travel",
                self.position_unit_m
            ));
        }
        Ok(())
    }

    pub fn allows(&self, client: IpAddr) -> bool {
        let client = client.to_canonical();
        match self.allowed_clients.as_slice() {
            [] => client.is_loopback(),
            allowed => allowed.iter().any(|network| network.0.contains(&client)),
        }
    }
}
