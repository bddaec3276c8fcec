//! The certificate that a caller presented (RFC 8705). TLS has already checked it against the authority.

use aws_lc_rs::digest;
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use quorate_domain::model::client::CertificateName;
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use x509_parser::extensions::GeneralName;
use x509_parser::x509::AttributeTypeAndValue;

/// The attribute types that have names, as OpenSSL prints them.
const TYPES: [(&str, &str); 11] = [
    ("2.5.4.3", "CN"),
    ("2.5.4.5", "serialNumber"),
    ("2.5.4.6", "C"),
    ("2.5.4.7", "L"),
    ("2.5.4.8", "ST"),
    ("2.5.4.9", "street"),
    ("2.5.4.10", "O"),
    ("2.5.4.11", "OU"),
    ("0.9.2342.19200300.100.1.1", "UID"),
    ("0.9.2342.19200300.100.1.25", "DC"),
    ("1.2.840.113549.1.9.1", "emailAddress"),
];

#[derive(Debug)]
pub struct ClientCertificate {
    /// Its `x5t#S256`.
    pub thumbprint: String,
    /// As RFC 4514 writes it.
    pub(crate) subject: String,
    dns_names: Vec<String>,
    uris: Vec<String>,
}

impl ClientCertificate {
    pub fn from_der(der: &[u8]) -> Option<Self> {
        let (_, parsed) = x509_parser::parse_x509_certificate(der).ok()?;
        let (mut dns_names, mut uris) = (Vec::new(), Vec::new());
        for name in parsed.subject_alternative_name().ok()?.iter().flat_map(|names| &names.value.general_names) {
            match name {
                GeneralName::DNSName(name) => dns_names.push((*name).to_owned()),
                GeneralName::URI(uri) => uris.push((*uri).to_owned()),
                _ => {}
            }
        }
        let mut parts: Vec<_> =
            parsed.subject().iter().map(|part| part.iter().map(attribute).collect::<Vec<_>>().join("+")).collect();
        parts.reverse();
        let thumbprint = URL_SAFE_NO_PAD.encode(digest::digest(&digest::SHA256, der));
        Some(Self { thumbprint, subject: parts.join(","), dns_names, uris })
    }

    /// For one that a gateway has checked and passed on.
    pub fn from_pem(pem: &[u8]) -> Option<Self> {
        Self::from_der(&CertificateDer::from_pem_slice(pem).ok()?)
    }

    pub(crate) fn has(&self, name: &CertificateName) -> bool {
        match name {
            CertificateName::SubjectDn(subject) => self.subject == *subject,
            CertificateName::SanDns(name) => self.dns_names.iter().any(|own| own.eq_ignore_ascii_case(name)),
            CertificateName::SanUri(uri) => self.uris.contains(uri),
        }
    }
}

fn attribute(attribute: &AttributeTypeAndValue<'_>) -> String {
    let id = attribute.attr_type().to_id_string();
    let name = TYPES.iter().find(|(known, _)| *known == id).map_or(id.as_str(), |(_, name)| name);
    format!("{name}={}", escape(attribute.as_slice()))
}

/// RFC 4514 §2.4, so that no value can pass for two.
fn escape(value: &[u8]) -> String {
    let escaped = value.iter().enumerate().map(|(at, &byte)| {
        let at_edge = (byte == b' ' && (at == 0 || at + 1 == value.len())) || (byte == b'#' && at == 0);
        match byte {
            _ if at_edge || b",+\"\\<>;".contains(&byte) => format!("\\{}", char::from(byte)),
            b' '..=b'~' => char::from(byte).to_string(),
            _ => format!("\\{byte:02X}"),
        }
    });
    escaped.collect()
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_value_cannot_pass_for_two() {
        assert_eq!(super::escape("#a,O=b+é ".as_bytes()), r"\#a\,O=b\+\C3\A9\ ");
    }
}
