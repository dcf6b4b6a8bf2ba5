//! Files as people save and type them.

use std::path::Path;
use std::process::Command;

use bierd_config::{Config, Report, Source, limits};

use crate::{EVERY_KEY, changed, valid};

fn decoded(bytes: Vec<u8>) -> Result<Config, Report> {
    Ok(bierd_config::parse(&Source::decode("test.toml", bytes)?)?.config)
}

#[test]
fn encodings_and_line_ends_make_no_difference() {
    let (clean, marked) = (EVERY_KEY, format!("\u{feff}{EVERY_KEY}").replace('\n', "\r\n"));
    let mut files =
        vec![marked.clone().into_bytes(), [b"# Z\xfcrich, Gen\xe8ve\n", clean.as_bytes()].concat()];
    for text in [clean, &marked] {
        for order in [u16::to_le_bytes, u16::to_be_bytes] {
            files.push(text.encode_utf16().flat_map(order).collect());
        }
    }
    for file in files {
        assert_eq!(decoded(file), Ok(valid(clean).config));
    }
}

#[test]
fn an_unknown_encoding_outside_comments_is_refused() {
    let message = |bytes: &[u8]| decoded(bytes.to_vec()).unwrap_err().to_string();
    assert!(
        message(b"# \xe9\n[[interface]]\nname = 'Z\xfcrich'")
            .contains("not UTF-8\n --> test.toml:3:8")
    );
    assert!(message(b"\xff\xfe#\0\n").contains("UTF-16"));
    assert!(message(b"\xff\xfe\0\0#\0\0\0").contains("UTF-32"));
}

#[test]
fn spellings_make_no_difference() {
    let spellings = [
        ("02:00:00:00:01:02", "0200.0000.0102"),
        ("1-4,70,257-299", " 257 – 299, 1 - 4  70,"),
        ("\"1-4,70,257-299\"", "[1, 2, \"3-4\", 70, \"257-299\"]"),
        ("mtu = 9000", "mtu = \" 9000\""),
        ("0x0000_0120", "\"0x120\""),
        ("bsl = 256", "bsl = \"256-bit\""),
        ("spread = true", "spread = \"True\""),
        ("\"ethernet\"", "\"IETF-BIER:bier-encapsulation-Ethernet\""),
        ("\"ipv4\"", "\"ietf-bier:IPv4\""),
        ("\"Ethernet\"", "\"ethernet\""),
        ("\"198.51.100.5/32\"", "\"198.51.100.5\""),
        ("0000:3b:00.0", "3B:00.0"),
        ("[16001]", "16001"),
        ("base = 2000", "base = 2000\nout-bift-id-encoding = false"),
    ];
    for (old, new) in spellings {
        assert_eq!(valid(&changed(EVERY_KEY, old, new)).config, valid(EVERY_KEY).config, "{new}");
    }
}

#[test]
fn what_is_no_configuration_file_is_refused_at_once() {
    let folder = tempfile::tempdir().unwrap();
    let [fifo, huge, missing] = ["fifo", "huge", "missing"].map(|name| folder.path().join(name));
    assert!(Command::new("mkfifo").arg(&fifo).status().unwrap().success());
    std::fs::File::create(&huge).unwrap().set_len(limits::FILE_BYTES as u64 + 1).unwrap();
    let cases = [
        (folder.path(), "directory"),
        (&fifo, "pipe"),
        (Path::new("/dev/zero"), "device"),
        (&huge, "64 MiB"),
        (&missing, "No such file"),
    ];
    for (path, reason) in cases {
        let message = bierd_config::load(path).unwrap_err().to_string();
        assert!(message.contains(reason) && message.contains(path.to_str().unwrap()), "{message}");
    }
}
