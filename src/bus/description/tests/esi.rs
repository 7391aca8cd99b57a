//! What is read from one file.

use std::time::Duration;

use super::{DRIVES, MODULAR, last_device, read_all};
use crate::bus::description::esi::EsiFile;
use crate::bus::description::{Access, Direction, Pdo, Slot, SyncSignal, Transition};
use crate::config::Object;

fn words(pdo: &Pdo) -> Vec<u32> {
    pdo.entries.iter().map(|entry| entry.word()).collect()
}

#[test]
fn a_device_is_read_with_all_that_a_master_needs() {
    let drive = last_device(DRIVES);
    let id = drive.identity;
    assert_eq!(
        (id.vendor_id, id.product_code, id.revision),
        (0x1234, 0x402, 0x1_0002)
    );
    assert_eq!(drive.name, "Servo µ & Ω");
    assert!(drive.use_lrd_lwr && drive.mailbox.coe.unwrap().complete_access);
    let managers = drive.sync_managers.iter();
    let managers: Vec<_> = managers
        .map(|it| (it.kind as u8, it.start, it.enabled))
        .collect();
    assert_eq!(
        managers,
        [
            (1, 0x1000, true),
            (2, 0x1080, true),
            (3, 0x1100, false),
            (4, 0x1400, true)
        ]
    );
    let (fixed, free) = (drive.pdo(0x1600).unwrap(), drive.pdo(0x1601).unwrap());
    assert_eq!(drive.default_pdos(Direction::Outputs), [fixed]);
    assert!(fixed.fixed && !free.fixed && free.conflicts_with(fixed));
    assert_eq!(words(free), [0x2010_2E08, 0x0000_0008]);
    assert!(drive.pdo(0x1A00).unwrap().mandatory);
    let mode = &drive.clock_modes[0];
    let signal = |cycle_ns, factor, shift_ns| SyncSignal {
        cycle_ns,
        factor,
        shift_ns,
    };
    assert_eq!(mode.assign_activate, 0x730);
    assert_eq!(
        [mode.sync0, mode.sync1],
        [signal(100_000, 0, -25_000), signal(0, -1, 1_000)]
    );
    assert_eq!(drive.timeouts.safe_op_and_op, Some(Duration::from_secs(20)));
    assert_eq!(
        drive.timeouts.mailbox_response,
        Some(Duration::from_secs(10))
    );
    assert_eq!(drive.registers, [(0x0420, 10_000)]);
}

#[test]
fn start_up_commands_are_those_of_the_way_up() {
    let commands = last_device(DRIVES).init_commands;
    let commands: Vec<_> = (commands.iter())
        .map(|it| {
            (
                it.transition,
                it.object.index,
                it.complete_access,
                &it.data[..],
            )
        })
        .collect();
    let long = [2, 0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12];
    assert_eq!(
        commands,
        [
            (Transition::InitToPreOp, 0x60C2, false, &[4][..]),
            (Transition::PreOpToSafeOp, 0x60C2, false, &[4]),
            (Transition::PreOpToSafeOp, 0x2020, true, &long),
        ]
    );
}

#[test]
fn the_dictionary_has_each_subindex_with_its_width_rights_and_default() {
    let dictionary = last_device(DRIVES).dictionary.unwrap();
    for (index, subindex, expected) in [
        (0x1000, 0, (32, Access::ReadOnly, Some(5001))),
        (0x1C12, 0, (8, Access::WriteInPreOp, Some(1))),
        (0x1C12, 1, (16, Access::WriteInPreOp, Some(0x1600))),
        (0x1C12, 2, (16, Access::WriteInPreOp, None)),
        (0x2001, 0, (16, Access::WriteInPreOp, Some(0x0102))),
        (0x2003, 0, (8, Access::WriteOnly, None)),
        (0x60C2, 0, (8, Access::ReadOnly, None)),
        (0x60C2, 1, (8, Access::ReadWrite, None)),
        (0x60C2, 2, (8, Access::ReadWrite, Some(0xFC))),
    ] {
        let it = dictionary.get(Object::new(index, subindex)).unwrap();
        assert_eq!(
            (it.bits, it.access, it.default_u32()),
            expected,
            "{index:X}:{subindex}"
        );
    }
    assert_eq!(dictionary.get(Object::new(0x1C12, 3)), None);
    let input = dictionary.get(Object::new(0x2002, 0)).unwrap();
    assert!(input.is_mappable(Direction::Inputs) && !input.is_mappable(Direction::Outputs));
}

#[test]
fn modules_move_with_their_slot_and_its_group() {
    let drive = last_device(MODULAR);
    assert!(drive.pdos.is_empty() && drive.dictionary.is_none() && drive.has_profile(402));
    let slots = drive.slots.iter();
    let slots: Vec<_> = slots
        .map(|it| (it.index_offset, it.default_module().map(|it| it.ident)))
        .collect();
    assert_eq!(slots, [(0, Some(0x20)), (0x800, Some(0x10)), (0x800, None)]);
    let fitted = drive.with_modules(Slot::default_module);
    assert_eq!(
        words(fitted.pdo(0x1600).unwrap()),
        [0x6040_0010, 0x60FF_0020]
    );
    assert_eq!(
        words(fitted.pdo(0x1610).unwrap()),
        [0x6840_0010, 0x687A_0020]
    );
    let commands = fitted.init_commands.iter();
    let commands: Vec<_> = commands
        .map(|it| format!("{} {:?}", it.object, it.data))
        .collect();
    assert_eq!(
        commands,
        [
            "0xF030:00 [0]",
            "0xF030:01 [32, 0, 0, 0]",
            "0xF030:02 [16, 0, 0, 0]",
            "0xF030:00 [2]",
            "0x6860:00 [8]",
        ]
    );
}

/// Cuts the element `name` out of `text`, and returns both.
fn cut(text: &str, name: &str, replacement: &str) -> (String, String) {
    let end_tag = format!("</{name}>");
    let span =
        text.find(&format!("<{name}>")).unwrap()..text.find(&end_tag).unwrap() + end_tag.len();
    (
        text.replace(&text[span.clone()], replacement),
        text[span].into(),
    )
}

#[test]
fn modules_and_dictionaries_may_be_in_files_below_and_nowhere_else() {
    let root = tempfile::tempdir().unwrap();
    let folder = root.path().join("esi");
    std::fs::create_dir_all(folder.join("parts")).unwrap();
    let describe = |text: &str| {
        let file = EsiFile::parse(&folder.join("main.xml"), text.as_bytes()).unwrap();
        file.describe(file.listings.last().unwrap())
    };
    let (main, dictionary) = cut(
        DRIVES,
        "Dictionary",
        r"<DictionaryFile>Parts\Dict.XML</DictionaryFile>",
    );
    assert_eq!(describe(&main).unwrap().dictionary, None);
    std::fs::write(
        folder.join("parts/dict.xml"),
        format!("<EtherCATDict>{dictionary}</EtherCATDict>"),
    )
    .unwrap();
    assert_eq!(describe(&main), Ok(last_device(DRIVES)));

    let (main, modules) = cut(MODULAR, "Modules", "");
    let outside = root.path().join("modules.xml");
    for path in [&outside, &folder.join("parts/modules.xml")] {
        std::fs::write(path, format!("<EtherCATModule>{modules}</EtherCATModule>")).unwrap();
    }
    let referring = |name| {
        main.replace(
            "<Vendor>",
            &format!("<InfoReference>{name}</InfoReference><Vendor>"),
        )
    };
    assert_eq!(
        describe(&referring("parts/modules.xml")),
        Ok(last_device(MODULAR))
    );
    for name in ["../modules.xml", outside.to_str().unwrap()] {
        let error = describe(&referring(name)).unwrap_err().to_string();
        assert!(error.contains("not in this file's folder"), "{error}");
    }
}

#[test]
fn only_cia_402_over_coe_is_a_drive() {
    let devices = read_all(DRIVES.as_bytes()).unwrap();
    let verdicts: Vec<_> = devices
        .iter()
        .map(|it| it.check_drive().err().unwrap_or_default())
        .collect();
    assert!(verdicts[0].starts_with("Input has neither profile 402 nor a control word"));
    assert!(verdicts[1].starts_with("Sercos is a Sercos drive (SoE)"));
    assert_eq!(verdicts[2], "");
    assert!(last_device(&DRIVES.replace("<ProfileNo>402</ProfileNo>", "")).shows_cia_402());
}

#[test]
fn a_file_reads_the_same_however_it_was_saved() {
    let utf_16 = |text: &str, to_bytes: fn(u16) -> [u8; 2]| -> Vec<u8> {
        text.encode_utf16().flat_map(to_bytes).collect()
    };
    let marked = format!("\u{FEFF}{DRIVES}");
    for (number, bytes) in [
        marked.clone().into(),
        format!("\u{FEFF}{marked}").into(),
        utf_16(&marked, u16::to_le_bytes),
        utf_16(&marked, u16::to_be_bytes),
        utf_16(DRIVES, u16::to_le_bytes),
        encoding_rs::WINDOWS_1252.encode(DRIVES).0.into(),
        format!("\r\n{}\x1A\0", DRIVES.replace('\n', "\r\n")).into(),
        DRIVES
            .replace("µ &amp; ", "<![CDATA[µ & ]]>")
            .replace('"', "'")
            .into(),
        DRIVES.replace("&amp;", "&").replace("#x6", "0x6").into(),
    ]
    .iter()
    .enumerate()
    {
        assert_eq!(
            read_all(bytes),
            read_all(DRIVES.as_bytes()),
            "form {number}"
        );
    }
}

#[test]
fn entities_are_not_expanded() {
    let secret = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(secret.path(), "secret").unwrap();
    let path = secret.path().display();
    let text = MODULAR.replace("Twin", "&outer; &inner;").replace(
        "<EtherCATInfo",
        &format!(r#"<!DOCTYPE a [<!ENTITY outer SYSTEM "file://{path}"><!ENTITY inner "b">]><EtherCATInfo"#),
    );
    assert_eq!(last_device(&text).name, "&outer; &inner;");
}

#[test]
fn damage_is_named_with_its_line() {
    let bomb = "<Object><Index>1</Index><Type>LIST</Type></Object>".repeat(1_000);
    let bomb = (DRIVES.replace("<Elements>2<", "<Elements>255<"))
        .replace("<Objects>", &format!("<Objects>{bomb}"));
    for (text, complaint) in [
        (String::new(), "it is not XML"),
        ("PK\x03\x04".into(), "it is an archive"),
        (
            "<html></html>".into(),
            "line 1: <html> is not <EtherCATInfo>",
        ),
        (
            MODULAR[..MODULAR.find("<Mailbox>").unwrap()].into(),
            "line 7: <Device> is not closed",
        ),
        (MODULAR.replacen("</Sm>", "</Fmmu>", 1), "line 9: "),
        (
            MODULAR.replace("#x607A", "#x607G"),
            r##"line 27: <Index> has "#x607G", which is no number"##,
        ),
        (
            MODULAR.replace("#x1100", "#x11000"),
            "line 11: <Sm> has StartAddress \"#x11000\", which is out of range",
        ),
        (MODULAR.replace("#x60FF", "#xFFFF"), "passes 0xFFFF"),
        (
            MODULAR.replace("<Data>08", "<Data>eight"),
            "not hexadecimal",
        ),
        (MODULAR.replace("<Id>4660</Id>", ""), "lacks <Vendor/Id>"),
        (
            MODULAR.replace("MinInstances=\"0\"", "MinInstances=\"999\""),
            "more than 255 slots",
        ),
        (
            MODULAR.replace("<Mailbox>", &"<a>".repeat(100_000)),
            "nests more than 64 deep",
        ),
        (bomb, "more than 250000 variables"),
    ] {
        let error = read_all(text.as_bytes()).unwrap_err().to_string();
        assert!(
            error.starts_with("/nowhere/test.xml is unusable: "),
            "{error}"
        );
        assert!(error.contains(complaint), "{error}");
    }
}

#[test]
fn a_file_from_a_scan_has_its_mailbox_in_the_control_bytes() {
    let text = MODULAR.replace("<Mailbox><CoE PdoAssign=\"1\"/></Mailbox>", "");
    let drive = last_device(&text.replace("MBoxOut", "").replace(">Inputs", ">"));
    assert_eq!(drive.sync_managers, last_device(MODULAR).sync_managers);
    assert_eq!(drive.check_drive(), Ok(()));
}

#[test]
fn a_declared_code_page_is_used() {
    let text = MODULAR.replace("utf-8", "GB2312").replace("Twin", "伺服");
    let devices = read_all(&encoding_rs::GBK.encode(&text).0).unwrap();
    assert_eq!(devices[0].name, "伺服");
}
