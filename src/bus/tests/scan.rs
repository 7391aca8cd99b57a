//! A scan, and the config that it suggests.

use super::rig::{Rig, assert_says, build};
use crate::bus::{ListedDevice, scan, starting_config};
use crate::config::Config;

pub fn scanned(toml: &str) -> Vec<ListedDevice> {
    let (config, mut wire, _) = build(toml);
    scan(&mut wire, &config).unwrap()
}

/// Replaces the marked values, in their order.
pub fn filled_in(config: &str) -> String {
    let body = config.split_once('\n').unwrap().1.to_owned();
    let values = [
        "1.5", "20", "25", "500", "26.9", "0.03", "-0.1", "0.5", "1e8",
    ];
    values
        .iter()
        .cycle()
        .take(8 * values.len())
        .fold(body, |text, value| text.replacen("\"FILL IN\"", value, 1))
}

/// A bus that runs on the config which a scan of `toml` prints, with `sim` for its `[sim]`.
pub fn from_scan(toml: &str, sim: &str) -> (String, Rig) {
    let devices = scanned(&format!("{toml}\n[sim]\n{sim}"));
    let config =
        filled_in(&starting_config("virtual", &devices).unwrap_or_else(|| panic!("{devices:?}")));
    let rig = Rig::cruising(&format!("{config}[sim]\n{sim}"));
    (config, rig)
}

#[test]
fn lists_every_device_with_its_pdos() {
    let devices = scanned(
        "sim = { before = ['coupler', 'digital-output'], after = ['analogue-input'], alias = 7, clock_bits = 32 }",
    );
    let summary: Vec<_> = (devices.iter())
        .map(|d| {
            (
                d.position,
                d.name.as_str(),
                d.alias,
                d.clock_bits,
                d.is_drive(),
                d.pdos.len(),
            )
        })
        .collect();
    let expected = [
        (0, "coupler", 0, Some(64), false, 0),
        (1, "digital-output", 0, None, false, 1),
        (2, "stillpoint-drive", 7, Some(32), true, 4),
        (3, "analogue-input", 0, None, false, 1),
    ];
    assert_eq!(summary, expected);
    assert_eq!(devices[1].pdos[0].entries[0].word(), 0x7000_0108);
    let assigned = devices[2].pdos.iter().filter(|pdo| pdo.assigned);
    assert!(assigned.map(|pdo| pdo.index).eq([0x1600, 0x1A00]));
    assert_eq!(starting_config("eth1", &devices[..2]), None);
}

#[test]
fn the_suggested_config_is_accepted_once_filled_in_and_moves_the_drive() {
    for sim in [
        "",
        "fixed_pdos = true",
        "before = ['digital-input']",
        "alias = 9",
    ] {
        let sim = format!("\n[sim]\n{sim}");
        let config = starting_config("virtual", &scanned(&sim)).unwrap();
        assert_says(
            &Config::parse(&config).unwrap_err(),
            &["FILL IN", "velocity_m_per_s", "travel_max_m, counts_per_m"],
        );
        let config = filled_in(&config);
        Config::parse(&config.replace("virtual", "eth1")).unwrap();
        Rig::cruising(&(config + &sim));
    }
}
