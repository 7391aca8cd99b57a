//! A scan, and the config that it suggests.

use super::rig::{Rig, assert_says, build};
use crate::bus::coe::pdo::{Direction, Entry};
use crate::bus::{Device, Pdo, scan, starting_config};
use crate::config::Config;
use crate::config::Object;

fn scanned(toml: &str) -> Vec<Device> {
    scan(&mut build(toml).1).unwrap()
}

/// Replaces the marked values, in their order.
fn filled_in(config: &str) -> String {
    let body = config.split_once('\n').unwrap().1.to_owned();
    let values = [
        "1.5", "20", "25", "500", "26.9", "0.03", "-0.1", "0.5", "1e8",
    ];
    values
        .iter()
        .fold(body, |text, value| text.replacen("\"FILL IN\"", value, 1))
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
    assert_eq!(devices[1].pdos, [pdo(0x1600, true, &[(0x7000, 1, 8)])]);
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

fn pdo(index: u16, fixed: bool, entries: &[(u16, u8, u8)]) -> Pdo {
    let entry = |&(index, subindex, bits)| Entry {
        object: Object::new(index, subindex),
        bits,
    };
    Pdo {
        index,
        direction: if index < 0x1A00 {
            Direction::Outputs
        } else {
            Direction::Inputs
        },
        assigned: true,
        fixed,
        entries: entries.iter().map(entry).collect(),
    }
}

#[test]
fn the_most_useful_fixed_pdos_are_suggested() {
    let (control, status) = ((0x6040, 0, 16), (0x6041, 0, 16));
    let mut drive = scanned("").remove(0);
    drive.pdos = vec![
        pdo(0x1601, false, &[control]),
        pdo(0x1701, true, &[(0x60C1, 1, 32), control]),
        pdo(0x1B01, true, &[(0x6063, 0, 32), status]),
        pdo(0x1702, true, &[(0x607A, 0, 32), control, (0x60FE, 1, 32)]),
        pdo(0x1703, true, &[(0x607A, 0, 32), control]),
        pdo(0x1B02, true, &[(0x6064, 0, 32), status]),
        pdo(0x1B03, true, &[(0x6064, 0, 32), status, (0x6077, 0, 16)]),
    ];
    let mut suggest = |pdos: usize, phrases: &[&str]| {
        drive.pdos.truncate(pdos);
        let config = starting_config("eth1", std::slice::from_ref(&drive)).unwrap();
        Config::parse(&filled_in(&config)).unwrap();
        assert_says(&config, phrases);
    };
    suggest(
        7,
        &["\"fixed\"", "rx_pdos = [0x1703]", "tx_pdos = [0x1B03]"],
    );
    suggest(
        3,
        &[
            "target_object = \"0x60C1:01\"",
            "position_object = \"0x6063:00\"",
        ],
    );
    suggest(1, &["\"map\"", "rx_pdos = [0x1601]"]);
}
