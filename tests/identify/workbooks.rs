//! Workbooks of every format that are far larger unpacked than packed.

use std::io::Cursor;

use super::*;

const ROWS: u32 = 1000;
/// The most that a cell of Excel's holds, and that one xls record does.
const LONG_NOTE: usize = 32_000;
const LONG_XLS_NOTE: usize = 8000;

enum Cell {
    Number(f64),
    /// The workbook's one shared string.
    Note,
}

/// Each row's number, and its cells with their columns.
type Sheet = Vec<(u32, Vec<(u32, Cell)>)>;

/// A tap in the first two columns.
fn tap_sheet() -> Sheet {
    let row = |row: u32| {
        let t = f64::from(row) / 1000.0;
        let x = (2e4 * ringing(t - 0.1, 26.8914, 4.762)).round();
        (row, vec![(0, Cell::Number(t)), (1, Cell::Number(x))])
    };
    (0..ROWS).map(row).collect()
}

fn with_far_note(row: u32, column: u32) -> Sheet {
    let mut sheet = tap_sheet();
    sheet.push((row, vec![(column, Cell::Note)]));
    sheet
}

fn with_notes(rows: u32, columns: u32) -> Sheet {
    let mut sheet = tap_sheet();
    sheet.extend((ROWS..rows).map(|row| (row, Vec::new())));
    for (_, cells) in &mut sheet {
        cells.extend((2..2 + columns).map(|column| (column, Cell::Note)));
    }
    sheet
}

fn zipped(parts: &[(&str, &[u8])]) -> Vec<u8> {
    let mut zip = zip::ZipWriter::new(Cursor::new(Vec::new()));
    let options = zip::write::SimpleFileOptions::default().compression_level(Some(1));
    for (name, content) in parts {
        zip.start_file(*name, options).unwrap();
        zip.write_all(content).unwrap();
    }
    zip.finish().unwrap().into_inner()
}

/// The parts of an xlsx or an xlsb, whose names end in `extension`.
fn office_package(extension: &str, book: &[u8], strings: &[u8], sheet: &[u8]) -> Vec<u8> {
    let link = |kind: &str, target: &str| {
        let kinds = "http://schemas.openxmlformats.org/officeDocument/2006/relationships";
        format!(
            r#"<Relationships><Relationship Id="r" Type="{kinds}/{kind}" Target="{target}.{extension}"/></Relationships>"#
        )
    };
    zipped(&[
        (
            "_rels/.rels",
            link("officeDocument", "xl/workbook").as_bytes(),
        ),
        (
            &format!("xl/_rels/workbook.{extension}.rels"),
            link("worksheet", "worksheets/tap").as_bytes(),
        ),
        (&format!("xl/workbook.{extension}"), book),
        (&format!("xl/sharedStrings.{extension}"), strings),
        (&format!("xl/worksheets/tap.{extension}"), sheet),
    ])
}

fn xlsx(sheet: &Sheet, note: &str) -> Vec<u8> {
    let letter = |index: u32| char::from(b'A' + (index % 26) as u8);
    let mut xml = "<worksheet><sheetData>".to_owned();
    for (row, cells) in sheet {
        xml += &format!(r#"<row r="{}">"#, row + 1);
        for (column, cell) in cells {
            let letters = (column / 26).checked_sub(1).into_iter().chain([*column]);
            let place = format!("{}{}", letters.map(letter).collect::<String>(), row + 1);
            xml += &match cell {
                Cell::Number(value) => format!(r#"<c r="{place}"><v>{value}</v></c>"#),
                Cell::Note => format!(r#"<c r="{place}" t="s"><v>0</v></c>"#),
            };
        }
        xml += "</row>";
    }
    xml += "</sheetData></worksheet>";
    let book = r#"<workbook xmlns:r="http://schemas.openxmlformats.org/officeDocument/2006/relationships"><sheets><sheet name="Tap" r:id="r"/></sheets></workbook>"#;
    let strings = format!("<sst><si><t>{note}</t></si></sst>");
    office_package("xml", book.as_bytes(), strings.as_bytes(), xml.as_bytes())
}

/// The records are those of [MS-XLSB] 2.3.2.
fn xlsb(sheet: &Sheet, note: &str) -> Vec<u8> {
    let record = |kind: usize, fields: &[&[u8]]| {
        let (mut bytes, body) = (Vec::new(), fields.concat());
        for mut number in [kind, body.len()] {
            while number > 0x7f {
                bytes.push(number as u8 | 0x80);
                number >>= 7;
            }
            bytes.push(number as u8);
        }
        [bytes, body].concat()
    };
    let wide = |text: &str| -> Vec<u8> {
        let length = (text.len() as u32).to_le_bytes().into_iter();
        length
            .chain(text.bytes().flat_map(|byte| [byte, 0]))
            .collect()
    };
    let bundle = record(156, &[&[0; 8], &wide("r"), &wide("Tap")]);
    let book = [bundle, record(144, &[]), record(132, &[])].concat();
    let strings = [
        record(159, &[&[1, 0, 0, 0].repeat(2)]),
        record(19, &[&[0], &wide(note)]),
    ];
    let mut data = [record(148, &[&[0; 16]]), record(145, &[])].concat();
    for (row, cells) in sheet {
        data.extend(record(0, &[&row.to_le_bytes(), &[0; 13]]));
        data.extend(cells.iter().flat_map(|(column, cell)| match cell {
            Cell::Number(x) => record(5, &[&column.to_le_bytes(), &[0; 4], &x.to_le_bytes()]),
            Cell::Note => record(7, &[&column.to_le_bytes(), &[0; 8]]),
        }));
    }
    data.extend(record(146, &[]));
    office_package("bin", &book, &strings.concat(), &data)
}

/// The records are those of [MS-XLS] 2.3.
fn xls(sheet: &Sheet, note: &str) -> Vec<u8> {
    let short = |number: usize| (number as u16).to_le_bytes();
    let record = |kind: usize, fields: &[&[u8]]| {
        let body = fields.concat();
        [&short(kind)[..], &short(body.len()), &body].concat()
    };
    let start = |substream: u8| record(2057, &[&[0, 6, substream, 0], &[0; 12]]);
    let globals = |length: usize| {
        let bundle = record(133, &[&(length as u32).to_le_bytes(), b"\0\0\x03\0Tap"]);
        let counts = [1, 0, 0, 0].repeat(2);
        let strings = record(252, &[&counts, &short(note.len()), &[0], note.as_bytes()]);
        [start(5), bundle, strings, record(10, &[])].concat()
    };
    let mut data = [globals(globals(0).len()), start(16)].concat();
    for (row, cells) in sheet {
        for (column, cell) in cells {
            let place = [short(*row as usize), short(*column as usize), [0; 2]].concat();
            data.extend(match cell {
                Cell::Number(value) => record(515, &[&place, &value.to_le_bytes()]),
                Cell::Note => record(253, &[&place, &[0; 4]]),
            });
        }
    }
    data.extend(record(10, &[]));
    let mut file = cfb::CompoundFile::create(Cursor::new(Vec::new())).unwrap();
    file.create_stream("Workbook")
        .unwrap()
        .write_all(&data)
        .unwrap();
    file.into_inner().into_inner()
}

/// A tap, and then a note that is repeated over so many rows and columns.
fn ods(rows: u32, columns: u32, note: &str) -> Vec<u8> {
    let mut xml = r#"<office:document-content><table:table table:name="Tap">"#.to_owned();
    for (_, cells) in tap_sheet() {
        xml += "<table:table-row>";
        for (_, cell) in cells {
            if let Cell::Number(value) = cell {
                xml += &format!(
                    r#"<table:table-cell office:value-type="float" office:value="{value}"/>"#
                );
            }
        }
        xml += "</table:table-row>";
    }
    xml += &format!(
        r#"<table:table-row table:number-rows-repeated="{rows}">
        <table:table-cell office:value-type="string" table:number-columns-repeated="{columns}">
        <text:p>{note}</text:p></table:table-cell></table:table-row></table:table></office:document-content>"#
    )
    .replace("\n        ", "");
    zipped(&[
        (
            "mimetype",
            b"application/vnd.oasis.opendocument.spreadsheet",
        ),
        ("META-INF/manifest.xml", b"<manifest:manifest/>"),
        ("content.xml", xml.as_bytes()),
    ])
}

#[track_caller]
fn assert_read(workbook: Vec<u8>) {
    Folder::with(workbook).assert_finds("", &PICK_AND_PLACE);
}

#[test]
fn a_note_in_a_far_cell_is_passed_over() {
    assert_read(xlsx(&with_far_note(999_999, 98), "checked"));
    assert_read(xlsb(&with_far_note(999_999, 16_383), "checked"));
    assert_read(xls(&with_far_note(65_535, 20), "checked"));
    assert_read(ods(1, 99, "checked"));
}

#[test]
fn a_long_string_that_many_cells_share_is_passed_over() {
    let (sheet, note) = (with_notes(100_000, 1), "n".repeat(LONG_NOTE));
    assert_read(xlsx(&sheet, &note));
    assert_read(xlsb(&sheet, &note));
}

#[test]
fn a_workbook_that_unpacks_beyond_the_limit_is_refused() {
    let last_column = (0..100_000).map(|row| (row, vec![(16_383, Cell::Note)]));
    for workbook in [
        xlsb(&last_column.collect(), "n"),
        xls(&with_notes(50_000, 2), &"n".repeat(LONG_XLS_NOTE)),
        ods(100_000, 1, &"n".repeat(LONG_NOTE)),
        ods(900_000, 99, "n"),
    ] {
        Folder::with(workbook).assert_refuses("identify tap.csv", "512 MiB of memory or 20 s");
    }
}

#[test]
fn what_is_wrong_with_a_workbook_is_named() {
    let mut sheet = tap_sheet();
    let folder = Folder::with(xlsx(&sheet, ""));
    folder.assert_finds("--sheet tap", &PICK_AND_PLACE);
    folder.assert_refuses(
        "identify tap.csv --sheet=-x",
        "tap.csv: choose the sheet with `--sheet` among `Tap`",
    );
    sheet.swap(5, 500);
    Folder::with(xlsx(&sheet, "")).assert_refuses("identify tap.csv", "out of order");
}
