//! A tenant's name, logo and colour, for its pages and its mail.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use quorate_domain::model::Tenant;

use crate::base::Error;
use crate::base::input::{given, require};

/// Each page carries the logo in itself.
pub const MAX_LOGO_BYTES: usize = 64 << 10;
const LOGO: &str = "be a PNG, JPEG, GIF, WebP or SVG image of at most 64 KiB, as data:image/png;base64,... or the like";

#[derive(Debug, Clone, Default)]
pub struct Brand {
    /// Absent if the tenant has none but its id.
    pub name: Option<String>,
    /// A `data:` URI.
    pub logo: Option<String>,
    pub color: Option<Color>,
}

/// Red, green and blue, in sRGB.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Color(pub [u8; 3]);

impl Brand {
    /// Anyone could have chosen the name of a tenant that is still pending, so that has none.
    pub(crate) fn of(tenant: &Tenant) -> Self {
        let (name, settings) = (given(&tenant.name).filter(|name| *name != tenant.id), tenant.settings());
        let brand = Self { name, logo: given(&settings.logo), color: Color::parse(&settings.color) };
        if tenant.pending_until_ms.is_some() { Self::default() } else { brand }
    }

    /// The logo's media type and bytes.
    pub(crate) fn image(&self) -> Option<(&'static str, Vec<u8>)> {
        image_in(self.logo.as_ref()?)
    }
}

impl Color {
    pub const WHITE: Self = Self([255; 3]);
    pub const BLACK: Self = Self([0; 3]);

    fn parse(text: &str) -> Option<Self> {
        let digits = text.strip_prefix('#')?;
        let long =
            if digits.len() == 3 { digits.chars().flat_map(|digit| [digit; 2]).collect() } else { digits.to_owned() };
        hex::decode(long).ok()?.try_into().ok().map(Self)
    }

    /// Black or white, whichever can be read on it.
    pub fn ink(self) -> Self {
        if self.contrast(Self::WHITE) >= self.contrast(Self::BLACK) { Self::WHITE } else { Self::BLACK }
    }

    /// The nearest shade that can be read as text on `ground` (WCAG 2.2, 1.4.3).
    pub fn legible_on(self, ground: Self) -> Self {
        let (Self(own), Self(ink)) = (self, ground.ink());
        let shade = |share: u16| {
            let mix = |own: u8, ink: u8| ((u16::from(own) * (20 - share) + u16::from(ink) * share) / 20) as u8;
            Self([mix(own[0], ink[0]), mix(own[1], ink[1]), mix(own[2], ink[2])])
        };
        (0..20).map(shade).find(|shade| shade.contrast(ground) >= 4.6).unwrap_or(Self(ink))
    }

    fn contrast(self, other: Self) -> f64 {
        let (own, other) = (self.luminance() + 0.05, other.luminance() + 0.05);
        own.max(other) / own.min(other)
    }

    fn luminance(self) -> f64 {
        let linear = |value: f64| if value <= 0.04045 { value / 12.92 } else { ((value + 0.055) / 1.055).powf(2.4) };
        self.0
            .iter()
            .zip([0.2126, 0.7152, 0.0722])
            .map(|(part, weight)| weight * linear(f64::from(*part) / 255.0))
            .sum()
    }
}

impl std::fmt::Display for Color {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "#{}", hex::encode(self.0))
    }
}

pub(super) fn check_logo(uri: &str) -> Result<String, Error> {
    // `base64` wraps its lines.
    let image = image_in(&uri.split_ascii_whitespace().collect::<String>());
    let (media_type, bytes) = image.ok_or_else(|| Error::Invalid(format!("settings.logo: it must {LOGO}")))?;
    Ok(format!("data:{media_type};base64,{}", STANDARD.encode(bytes)))
}

pub(super) fn check_color(text: &str) -> Result<String, Error> {
    require("settings.color", Color::parse(text).is_some(), "be a colour such as #3548c9").map(|()| text.to_owned())
}

/// The bytes say what kind it is, since a file's name often does not.
fn image_in(uri: &str) -> Option<(&'static str, Vec<u8>)> {
    let (_, encoded) = uri.strip_prefix("data:")?.split_once(";base64,")?;
    let bytes = STANDARD.decode(encoded).ok().filter(|bytes| bytes.len() <= MAX_LOGO_BYTES)?;
    let has = |text: &[u8]| bytes.windows(text.len()).any(|part| part == text);
    let media_type = match bytes[..] {
        [0x89, b'P', b'N', b'G', ..] => "image/png",
        [0xff, 0xd8, 0xff, ..] => "image/jpeg",
        [b'G', b'I', b'F', b'8', ..] => "image/gif",
        _ if bytes.starts_with(b"RIFF") && bytes.get(8..12) == Some(b"WEBP") => "image/webp",
        // As an `img` it runs no script and loads nothing, and without its namespace it shows nothing.
        _ if has(b"<svg") && has(b"http://www.w3.org/2000/svg") => "image/svg+xml",
        _ => return None,
    };
    Some((media_type, bytes))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_can_be_read_on_and_in_any_colour() {
        let parts = || (0..=255).step_by(15);
        for color in parts().flat_map(|r| parts().flat_map(move |g| parts().map(move |b| Color([r, g, b])))) {
            assert!(color.contrast(color.ink()) >= 4.5, "on {color}");
            for ground in [Color::WHITE, Color([0x19, 0x1c, 0x24])] {
                assert!(color.legible_on(ground).contrast(ground) >= 4.5, "{color} on {ground}");
            }
        }
        assert_eq!(Color::parse("#03c").unwrap().legible_on(Color::WHITE), Color([0, 0x33, 0xcc]));
    }
}
