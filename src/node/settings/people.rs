//! The settings for mail and outbound calls, with the files that they name.

use quorate_service::base::Expiry;
use quorate_service::infra::{MailSettings, OutboundSettings};

use super::watching::invalid;
use super::{Error, Settings};
use crate::node::tls;

impl Settings {
    pub(super) fn mail(&self) -> Result<Option<MailSettings>, Error> {
        let authority = self.smtp_ca_file.as_deref().map(tls::read_pem).transpose()?;
        match (&self.smtp_url, &self.mail_from) {
            (Some(url), Some(from)) => {
                Ok(Some(MailSettings::smtp(url, from, authority.as_ref().map(|pem| pem.as_str()))?))
            }
            (None, None) if authority.is_none() => Ok(self.print_mail.then(MailSettings::printed)),
            (None, None) => Err(Error::Conflict("--smtp-ca-file needs --smtp-url".into())),
            _ => Err(Error::Conflict("--smtp-url and --mail-from go together".into())),
        }
    }

    pub(super) fn outbound(&self) -> Result<OutboundSettings, Error> {
        let read = |file| {
            let pem = tls::read_pem(file)?;
            Expiry::of_pem(&pem).map_err(|error| invalid("outbound-ca-file", file, error))?;
            Ok::<_, Error>(pem.to_string())
        };
        let authority_pem = self.outbound_ca_file.as_deref().map(read).transpose()?;
        Ok(OutboundSettings { timeout: self.outbound_timeout.0, allowed: self.outbound_allow.clone(), authority_pem })
    }
}
