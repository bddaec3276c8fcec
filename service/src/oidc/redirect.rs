//! Where a browser may be sent.

/// An exact match, but for the port of a native app's loopback listener (RFC 8252 §7.3).
pub(super) fn is_registered(registered: &[String], uri: &str) -> bool {
    registered.iter().any(|own| own == uri || without_port(own).is_some_and(|own| Some(own) == without_port(uri)))
}

/// The origin and the rest of a loopback URI. It compares text, so that no two parsers can disagree about it.
fn without_port(uri: &str) -> Option<(&str, &str)> {
    let origins = ["http://127.0.0.1", "http://[::1]", "http://localhost"];
    let (origin, rest) = origins.into_iter().find_map(|origin| Some((origin, uri.strip_prefix(origin)?)))?;
    let (port, rest) = rest.split_at(rest.find(['/', '?']).unwrap_or(rest.len()));
    let numeric = |port: &str| port.bytes().all(|byte| byte.is_ascii_digit()) && port.parse::<u16>().is_ok();
    (port.is_empty() || port.strip_prefix(':').is_some_and(numeric)).then_some((origin, rest))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_port_of_a_loopback_redirect_may_differ() {
        let registered = ["http://127.0.0.1/cb".to_owned(), "https://app.example/cb".to_owned()];
        for uri in ["http://127.0.0.1/cb", "http://127.0.0.1:51004/cb", "https://app.example/cb"] {
            assert!(is_registered(&registered, uri), "{uri}");
        }
        let others = "http://127.0.0.1:1/cb/ http://127.0.0.1:1/cb?x http://127.0.0.1:1/CB http://127.0.0.1:1/x/../cb \
            http://127.0.0.1:1@other.example/cb http://127.0.0.1.other.example/cb http://127.0.0.10/cb http://127.0.0.1:+1/cb \
            http://127.0.0.1:65536/cb http://localhost/cb https://127.0.0.1/cb https://app.example:444/cb";
        for uri in others.split_whitespace() {
            assert!(!is_registered(&registered, uri), "{uri}");
        }
    }
}
