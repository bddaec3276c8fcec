//! What is mailed to a person, in their tenant's name and colour.

use askama::Template;
use quorate_domain::model::User;

use crate::base::urls::with_query;
use crate::base::{Error, Secret};
use crate::infra::Mail;
use crate::state::Reader;
use crate::tenancy::{Brand, Color};

const USUAL_COLOR: Color = Color([0x35, 0x48, 0xc9]);

/// It quotes no text that a stranger could have chosen.
pub(super) struct Letter {
    pub subject: &'static str,
    pub before: String,
    pub link: Secret,
    /// What a button for the link says.
    pub action: &'static str,
    pub after: String,
}

#[derive(Template)]
#[template(path = "letter.html")]
struct Html<'a> {
    letter: &'a Letter,
    name: &'a str,
    color: Color,
    has_logo: bool,
}

impl Letter {
    /// For the owner of an address that someone has tried to register again.
    pub fn already_registered(reader: &Reader<'_>, user: &User) -> Self {
        Self {
            subject: "You already have an account",
            before: "Someone asked to create an account with this address, and it has one already. You can sign in to \
                that one. If you have forgotten its password, start here:"
                .into(),
            link: page_of(reader, user, "/account/forgot"),
            action: "Reset your password",
            after: "If it was not you, there is nothing to do.".into(),
        }
    }

    pub fn factors_removed(reader: &Reader<'_>, user: &User) -> Self {
        Self {
            subject: "Your authenticator and passkeys were removed",
            before: "Your password has been reset. Since this address had never been verified, someone else could have \
                set the account up, so any authenticator app, recovery codes and passkeys that it had were removed. Set \
                up your own here:"
                .into(),
            link: page_of(reader, user, "/account"),
            action: "Open your account",
            after: "If you did not reset the password, reset it now, and tell your administrator.".into(),
        }
    }

    pub fn to(&self, reader: &Reader<'_>, user: &User) -> Result<Mail, Error> {
        let brand = Brand::of(&*reader.tenant(&user.tenant)?);
        let name = brand.name.as_ref().unwrap_or(&user.tenant);
        let Self { subject, before, link, after, .. } = self;
        // Mail programs do not show SVG.
        let logo = brand.image().filter(|(media_type, _)| *media_type != "image/svg+xml");
        let html = Html { letter: self, name, color: brand.color.unwrap_or(USUAL_COLOR), has_logo: logo.is_some() };
        let html = (brand.color.is_some() || logo.is_some()).then(|| html.render().map(Secret::new));
        Ok(Mail {
            to: user.profile().email.clone(),
            subject: brand.name.as_ref().map_or_else(|| (*subject).to_owned(), |name| format!("{name}: {subject}")),
            body: Secret::new(format!(
                "{before}\n\n{}\n\n{after}\nThis is about your account at {name}.\n",
                link.expose()
            )),
            html: html.transpose().map_err(|_| Error::Internal("a mail could not be written"))?,
            logo: logo.map(|(media_type, bytes)| (media_type.to_owned(), bytes)),
            version: user.credentials_version,
        })
    }
}

fn page_of(reader: &Reader<'_>, user: &User, path: &str) -> Secret {
    with_query(&reader.settings.url(path), &[("tenant", Some(&user.tenant))])
}
