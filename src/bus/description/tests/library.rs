//! Finding a device among files.

use std::path::Path;

use super::{DRIVES, MODULAR};
use crate::bus::description::Identity;
use crate::bus::description::esi::{EsiError, Library};

fn identity(product_code: u32, revision: u32) -> Identity {
    Identity {
        vendor_id: 0x1234,
        product_code,
        revision,
    }
}

/// A file that describes product 7 with these revisions, further attributes and names.
fn write_revisions(path: &Path, revisions: &[(u32, &str, &str)]) {
    let device = |(revision, attributes, name): &(u32, &str, &str)| {
        format!(
            "<Device><Type ProductCode = '7' RevisionNo='{revision}' {attributes}>{name}</Type></Device>"
        )
    };
    let devices: String = revisions.iter().map(device).collect();
    let text = format!(
        "<EtherCATInfo><Vendor><Id>#x1234</Id></Vendor>\
         <Descriptions><Devices>{devices}</Devices></Descriptions></EtherCATInfo>"
    );
    std::fs::write(path, text).unwrap();
}

#[test]
fn the_nearest_revision_is_the_newest_older_one_of_the_same_variant() {
    let plain = [
        (0x1_0001, "", "A"),
        (0x2_0000, "", "A"),
        (0x4_0000, "", "A"),
    ];
    let variants = [(0x1A_000A, "", "A-0010"), (0x1C_000B, "", "A-0011")];
    let strict = [(5, "CheckRevisionNo='EQ'", "A")];
    let file = tempfile::NamedTempFile::new().unwrap();
    for (listed, revision, expected) in [
        (&plain[..], 0x2_0000, Some(0x2_0000)),
        (&plain, 0x3_FFFF, Some(0x2_0000)),
        (&plain, 0, Some(0x1_0001)),
        (&variants, 0x1D_000A, Some(0x1A_000A)),
        (&variants, 0x1A_000B, Some(0x1C_000B)),
        (&variants, 0x1C_000C, None),
        (&strict, 6, None),
    ] {
        write_revisions(file.path(), listed);
        let found = Library::open(file.path())
            .unwrap()
            .find(identity(7, revision));
        assert_eq!(
            found.ok().map(|it| it.description.identity.revision),
            expected,
            "{revision:X}"
        );
    }
}

#[test]
fn a_folder_is_searched_through_and_other_files_do_no_harm() {
    let folder = tempfile::tempdir().unwrap();
    let path = |name| folder.path().join(name);
    std::fs::create_dir(path("old")).unwrap();
    std::os::unix::fs::symlink(folder.path(), path("old/circle")).unwrap();
    let wide: Vec<_> = MODULAR.encode_utf16().flat_map(u16::to_le_bytes).collect();
    std::fs::write(path("old/TWIN.XML"), wide).unwrap();
    let late_vendor = format!("<!--{}--><Vendor>", " ".repeat(20_000));
    std::fs::write(path("drives.xml"), DRIVES.replace("<Vendor>", &late_vendor)).unwrap();
    std::fs::write(
        path("another vendor.xml"),
        MODULAR.replace("4660", "1").replace("Twin", "No"),
    )
    .unwrap();
    std::fs::write(path("a page.xml"), "<html>").unwrap();
    write_revisions(&path("1.xml"), &[(1, "", "A")]);
    write_revisions(&path("2.xml"), &[(2, "", "A")]);
    let library = Library::open(folder.path()).unwrap();
    assert_eq!(
        library.find(identity(0x403, 1)).unwrap().description.name,
        "Twin"
    );
    assert_eq!(
        library.find(identity(2, 0)).unwrap().path,
        path("drives.xml")
    );
    assert_eq!(library.find(identity(7, 3)).unwrap().path, path("2.xml"));
    assert!(matches!(
        library.find(identity(8, 1)),
        Err(EsiError::NoDevice { .. })
    ));

    // A later search reads no file.
    std::fs::remove_file(path("2.xml")).unwrap();
    assert_eq!(library.find(identity(7, 3)).unwrap().path, path("2.xml"));
}

#[test]
fn no_other_revision_stands_in_for_one_in_a_damaged_file() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("old.xml"), MODULAR).unwrap();
    let new = MODULAR.replace("RevisionNo=\"1\"", "RevisionNo=\"2\"");
    std::fs::write(folder.path().join("new.xml"), &new[..1_000]).unwrap();
    let library = Library::open(folder.path()).unwrap();
    assert!(library.find(identity(0x403, 1)).is_ok());
    let error = library.find(identity(0x403, 2)).unwrap_err().to_string();
    assert!(error.contains("new.xml is unusable"), "{error}");
}

#[test]
fn what_is_missing_is_named() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("twin.xml");
    let refusal = |path: &Path| Library::open(path).unwrap_err().to_string();
    assert!(refusal(folder.path()).ends_with("it holds no .xml file"));
    assert!(refusal(&path).contains("twin.xml is unusable: No such file"));
    std::fs::File::create(&path)
        .unwrap()
        .set_len(257 << 20)
        .unwrap();
    assert!(refusal(&path).ends_with("it has more than 256 MiB"));
    std::fs::write(&path, MODULAR).unwrap();
    let error = Library::open(&path)
        .unwrap()
        .find(identity(9, 1))
        .unwrap_err();
    assert!(error.to_string().ends_with(
        "has no description of vendor 0x00001234, product 0x00000009, revision 0x00000001; \
         it has Twin (vendor 0x00001234, product 0x00000403, revision 0x00000001)"
    ));
}
