//! `stillpoint scan`: what is on the bus, and a config to start from.

use std::path::PathBuf;

use super::{ConfigArg, Failure};
use crate::bus::{self, ListedDevice, ListedPdo};
use crate::daemon::wire;

#[derive(clap::Args)]
#[command(
    after_help = "Scanning resets every device, so it is refused while a daemon has the \
                  interface. The output is TOML: save it, and fill in the values that it marks."
)]
pub struct Args {
    /// The network interface [default: the config's]
    #[arg(long, short, value_name = "NAME")]
    interface: Option<String>,
    #[command(flatten)]
    config: ConfigArg,
    /// The vendors' ESI file, or a folder of them [default: the config's drive.esi]
    #[arg(long, value_name = "PATH")]
    esi: Option<PathBuf>,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args) -> Result<(), Failure> {
    let mut config = args.config.load()?;
    if let Some(interface) = args.interface {
        config.bus.interface = interface;
        config.bus.validate().map_err(Failure::bad_input)?;
    }
    if let Some(esi) = args.esi {
        config
            .axes
            .iter_mut()
            .for_each(|axis| axis.drive.esi = Some(esi.clone()));
    }
    bus::check_esi(&config).map_err(Failure::bad_input)?;
    let (mut wire, _) = wire::open(&config)?;
    let devices = bus::scan(&mut *wire, &config).map_err(Failure::failed)?;
    let starting_config = bus::starting_config(&config.bus.interface, &devices);
    if args.json {
        let report = serde_json::json!({ "devices": devices, "config": starting_config });
        say!("{report}");
        return Ok(());
    }
    for device in &devices {
        say!("# {}", headline(device));
        if let Some(problem) = &device.problem {
            say!("#   {}", problem.replace(char::is_control, " "));
        }
        for pdo in &device.pdos {
            say!("#   {}", pdo_line(pdo));
        }
    }
    say!(
        "\n{}",
        starting_config
            .as_deref()
            .unwrap_or("# None of them is a usable CiA 402 drive.")
    );
    Ok(())
}

fn headline(device: &ListedDevice) -> String {
    let mut line = format!(
        "Device {}: {}, vendor {:#X}, product {:#X}, revision {:#X}, serial {}",
        device.position,
        device.name,
        device.vendor_id,
        device.product_code,
        device.revision,
        device.serial_number
    );
    let traits = [
        (device.alias != 0).then(|| format!(", alias {}", device.alias)),
        device.clock_bits.map(|bits| format!(", {bits}-bit clock")),
        device.is_drive().then(|| ", CiA 402".into()),
        (device.axes > 1).then(|| format!(", {} axes", device.axes)),
    ];
    line.extend(traits.into_iter().flatten());
    line
}

fn pdo_line(pdo: &ListedPdo) -> String {
    let entries = pdo.entries.iter();
    let contents: String = entries
        .map(|entry| format!(" {}/{}", entry.object, entry.bits))
        .collect();
    let fixed = if pdo.fixed { "fixed" } else { "" };
    let assigned = if pdo.assigned { "assigned" } else { "" };
    let line = format!(
        "{:#06X} {:7} {fixed:5} {assigned:8}{contents}",
        pdo.index,
        pdo.direction_name()
    );
    line.trim_end().into()
}
