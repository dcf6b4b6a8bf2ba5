//! A router's name is also the name of its file.

const LONGEST: usize = 200;

pub const RULE: &str = "it names a file: write 1 to 200 bytes without `/`, `\\` or control \
                        characters, with no `.` in front and no space at either end";

/// `name` itself if it follows the [`RULE`]; else the nearest that does.
pub fn safe(name: &str) -> String {
    let mut safe = String::new();
    for character in name.trim().chars() {
        let forbidden = character.is_control()
            || matches!(character, '/' | '\\')
            || (character == '.' && safe.is_empty());
        if safe.len() + character.len_utf8() > LONGEST {
            break;
        }
        safe.push(if forbidden { '_' } else { character });
    }
    if safe.is_empty() { "_".into() } else { safe.trim_end().into() }
}
