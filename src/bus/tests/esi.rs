//! Drives that are set up from an ESI file, and again from the keys that a scan prints.

use tempfile::NamedTempFile;

use super::axes::transfer;
use super::rig::{Rig, assert_says, build, several};
use super::scan::{filled_in, from_scan, scanned};
use crate::bus::description::tests::{DRIVES, MODULAR};
use crate::bus::{check_esi, starting_config};

/// A file, and the key that names it in `[drive]` or `[sim]`.
fn file(text: &str) -> (NamedTempFile, String) {
    let file = NamedTempFile::new().unwrap();
    std::fs::write(&file, text).unwrap();
    let key = format!("esi = '{}'\n", file.path().display());
    (file, key)
}

/// The drive moves with nothing but its file, and with nothing but the scan's config.
fn moves(text: &str) -> (String, Rig) {
    let (_file, esi) = file(text);
    let (config, _) = from_scan(&format!("drive.{esi}"), &esi);
    assert!(!config.contains("esi ="));
    (
        config,
        Rig::cruising(&format!("bus.cycle_us = 1000\ndrive.{esi}sim.{esi}")),
    )
}

/// A file of one device with a mailbox, and with `body`.
fn esi(product: u32, body: &str) -> String {
    format!(
        r##"<EtherCATInfo><Vendor><Id>0</Id></Vendor><Descriptions><Devices><Device>
        <Type ProductCode="{product}" RevisionNo="1">Made-up</Type>
        <Sm DefaultSize="128" StartAddress="#x1000" ControlByte="#x26" Enable="1">MBoxOut</Sm>
        <Sm DefaultSize="128" StartAddress="#x1080" ControlByte="#x22" Enable="1">MBoxIn</Sm>
        <Sm StartAddress="#x1100" ControlByte="#x64" Enable="1">Outputs</Sm>
        <Sm StartAddress="#x1400" ControlByte="#x20" Enable="1">Inputs</Sm>
        {body}</Device></Devices></Descriptions></EtherCATInfo>"##
    )
}

/// A fixed PDO. Each entry is written as in a mapping object.
fn pdo(index: u16, attributes: &str, excludes: &[u16], entries: &[u32]) -> String {
    let tag = if index < 0x1A00 { "RxPdo" } else { "TxPdo" };
    let excludes = excludes.iter().map(|it| format!("<Exclude>{it}</Exclude>"));
    let entries = entries.iter().map(|it| {
        let (index, subindex, bits) = (it >> 16, it >> 8 & 0xFF, it & 0xFF);
        format!("<Entry><Index>{index}</Index><SubIndex>{subindex}</SubIndex><BitLen>{bits}</BitLen></Entry>")
    });
    let body: String = excludes.chain(entries).collect();
    format!("<{tag} Fixed='1' {attributes}><Index>{index}</Index>{body}</{tag}>")
}

fn command(object: (u16, u8), data: &str) -> String {
    let (index, subindex) = object;
    format!(
        "<InitCmd><Transition>PS</Transition><Index>{index}</Index><SubIndex>{subindex}</SubIndex>\
         <Data>{data}</Data></InitCmd>"
    )
}

#[test]
fn clock_timeouts_and_long_commands_come_from_the_file() {
    let (config, rig) = moves(DRIVES);
    let keys = [
        "assign_activate = 0x0730",
        "sync0_cycle_us = 100",
        "sync0_shift_us = -25",
        "sync1_delay_us = 1",
        "use_lrd_lwr = true",
        "mailbox_timeout_ms = 10000",
        "state_timeout_ms = 20000",
        "data = \"02000102030405060708090a0b0c\", complete_access = true",
    ];
    assert_says(&config, &keys);
    assert_says(&rig.state().chosen(), &keys);
    // Its mailbox has 16 bytes, so its name comes in segments.
    assert!(
        transfer(&rig, 0, 0x1008, None)
            .unwrap()
            .starts_with(b"Servo ")
    );
}

#[test]
fn a_stated_key_wins_and_the_choice_is_reported_once() {
    let (_file, esi) = file(DRIVES);
    let rig = Rig::operational(&format!("drive.sync1_delay_us = 7\ndrive.{esi}sim.{esi}"));
    assert_eq!(rig.state().writes_to(0x09A4), [307_000_u32.to_le_bytes()]);
    rig.inject(crate::sim::FaultKind::SafeOp, 1);
    rig.next_failure();
    rig.until(|state| state.is_fresh());
    assert_eq!(rig.state().chosen().lines().count(), 1);
}

#[test]
fn a_homing_table_wins_over_the_files_command() {
    let body = format!(
        "<Mailbox><CoE>{}</CoE></Mailbox>",
        command((0x6098, 0), "13")
    );
    let (_file, esi) = file(&esi(0x402, &body));
    for (keys, method) in [("", 19), ("drive.homing.method = 17", 17)] {
        let rig = Rig::operational(&format!("drive.{esi}{keys}"));
        assert_eq!(transfer(&rig, 0, 0x6098, None).unwrap(), [method]);
    }
}

#[test]
fn each_slot_gets_the_module_for_cyclic_positions() {
    let (_file, esi) = file(MODULAR);
    let first = format!("drive.{esi}sim.{esi}");
    let rig = Rig::cruising(&several("", &[&first, "sim.shares_drive_with = 'a'"]));
    let keys = [
        "channel = 1",
        "rx_pdos = [0x1610]",
        "status_word_object = \"0x6841:01\"",
    ];
    assert_says(&rig.state().chosen(), &keys);
    Rig::cruising(&first);
    let config = filled_in(&starting_config("virtual", &scanned(&first)).unwrap());
    Rig::cruising(&format!(
        "{config}[axes.x.sim]\n{esi}[axes.y.sim]\nshares_drive_with = 'x'"
    ));
}

#[test]
fn pdos_that_exclude_each_other_are_not_combined() {
    let body = [
        pdo(0x1600, "Sm='2'", &[], &[0x6040_0010, 0x60FF_0020]),
        pdo(0x1601, "", &[0x1600], &[0x6040_0010, 0x607A_0020]),
        pdo(0x1602, "", &[0x1601], &[0x6060_0008, 8]),
        pdo(0x1603, "", &[], &[0x6060_0008, 8, 0x60B8_0010]),
        pdo(0x1A00, "Sm='3'", &[], &[0x6041_0010, 0x6064_0020]),
        pdo(0x1A01, "Sm='3' Mandatory='1'", &[], &[0x60B9_0010]),
        format!(
            "<Mailbox><CoE PdoAssign='1'>{}</CoE></Mailbox>",
            [
                ((0x6040, 0), "0f00"),
                ((0x60C2, 1), "02"),
                ((0x1010, 1), "73617665"),
                ((0x2001, 0), "0500")
            ]
            .map(|(object, data)| command(object, data))
            .concat()
        ),
    ];
    let (config, rig) = moves(&esi(0x77, &body.concat()));
    assert_says(
        &config,
        &["rx_pdos = [0x1601, 0x1603]", "tx_pdos = [0x1A00, 0x1A01]"],
    );
    // Of its commands, only the one that is not the master's business is sent.
    let downloads = rig.state().downloads();
    assert!(
        downloads.contains(&(0x2001, 0, vec![5, 0])) && !downloads.contains(&(0x60C2, 1, vec![2]))
    );
    assert!(downloads.iter().all(|it| ![0x6040, 0x1010].contains(&it.0)));
}

#[test]
fn a_servo_terminal_of_the_modular_profile_moves() {
    let body = [
        "<Profile><ChannelInfo><ProfileNo>5001</ProfileNo><AddInfo>742</AddInfo></ChannelInfo></Profile>".into(),
        pdo(0x1600, "Sm='2'", &[], &[0x7010_0110]),
        pdo(0x1601, "Sm='2'", &[], &[0x7010_0620]),
        pdo(0x1606, "", &[], &[0x7010_0520]),
        pdo(0x1A00, "Sm='3'", &[], &[0x6000_1120]),
        pdo(0x1A01, "Sm='3'", &[], &[0x6010_0110]),
        "<Mailbox><CoE PdoAssign='1'/></Mailbox>".into(),
    ];
    let (config, _) = moves(&esi(0x78, &body.concat()));
    assert_says(
        &config,
        &[
            "rx_pdos = [0x1600, 0x1606]",
            "position_object = \"0x6000:11\"",
        ],
    );
}

#[test]
fn other_devices_get_their_commands_and_pulses_from_their_files() {
    let folder = tempfile::tempdir().unwrap();
    let clocked = "<Mailbox><CoE/></Mailbox><Dc><OpMode><Name>DC</Name><AssignActivate>#x300</AssignActivate></OpMode></Dc>";
    let configured = format!(
        "<Mailbox><CoE>{}</CoE></Mailbox>",
        command((0x8000, 1), "0100")
    );
    for (product, body) in [
        (0x402, "<Mailbox><CoE/></Mailbox>"),
        (6, clocked),
        (8, &configured),
    ] {
        std::fs::write(
            folder.path().join(format!("{product}.xml")),
            esi(product, body),
        )
        .unwrap();
    }
    let key = format!("drive.esi = '{}'\n", folder.path().display());
    let sim = "after = ['synchronised-terminal', 'configured-terminal', 'digital-input']";
    from_scan(&key, sim);
    Rig::cruising(&format!("{key}sim.{sim}"));
}

#[test]
fn a_damaged_file_a_missing_device_and_a_sercos_drive_are_named() {
    let (_file, damaged) = file(&DRIVES[..2000]);
    assert_says(
        &check_esi(&build(&format!("drive.{damaged}")).0).unwrap_err(),
        &["drive.esi", "unusable"],
    );
    let (_file, other) = file(DRIVES);
    assert_says(
        &Rig::failure(&format!("drive.{other}")),
        &["device 0", "no description of vendor 0x00000000"],
    );
    let (_file, sercos) = file(&esi(0x402, "<Mailbox><SoE/></Mailbox>"));
    for choice in ["", "drive.position = 0"] {
        assert_says(
            &Rig::failure(&format!("drive.{sercos}{choice}")),
            &["device 0", "SoE"],
        );
    }
}

#[test]
fn small_and_even_pdos_are_mapped_as_small_and_even_ones() {
    let body = [
        pdo(0x1600, "Sm='2'", &[], &[0x6040_0010]),
        pdo(0x1A00, "Sm='3'", &[], &[0x6041_0010]),
        [0x1601, 0x1A01].map(|it| pdo(it, "", &[], &[])).concat(),
        "<Mailbox><CoE PdoAssign='1' PdoConfig='1'/></Mailbox>".into(),
    ];
    // The master gets no file, and so has only the EEPROM to go by.
    let (_file, esi) = file(&esi(0x79, &body.concat().replace("Fixed='1'", "")));
    let sim = format!("{esi}quirks = {{ max_pdo_bytes = 8, even_pdo_bytes = true }}");
    assert_says(
        &from_scan("", &sim).0,
        &["max_pdo_bytes = 8", "pad_pdos = true"],
    );
    let rig = Rig::cruising(&format!("[sim]\n{sim}"));
    assert!(rig.state().pilot.inputs.force_per_mille.is_some());
}

#[test]
fn only_a_scan_suggests_other_objects_for_the_target_and_the_position() {
    let body = [
        pdo(0x1701, "Sm='2'", &[], &[0x60C1_0120, 0x6040_0010]),
        pdo(0x1B01, "Sm='3'", &[], &[0x6063_0020, 0x6041_0010]),
        "<Mailbox><CoE/></Mailbox>".into(),
    ];
    let (_file, esi) = file(&esi(0x7A, &body.concat()));
    assert_says(
        &Rig::failure(&format!("sim.{esi}")),
        &["0x607A:00 is not in", "0x60C1:01"],
    );
    let config = starting_config("eth1", &scanned(&format!("sim.{esi}"))).unwrap();
    assert_says(
        &config,
        &[
            "target_object = \"0x60C1:01\"",
            "position_object = \"0x6063:00\"",
        ],
    );
}
