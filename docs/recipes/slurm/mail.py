#!/usr/bin/env python3
"""Send an email to a user who is warned or restricted for waste. Name this file in the setting notify.command."""
import json
import re
import subprocess
import sys
import textwrap
from email.message import EmailMessage

SENDMAIL = "/usr/sbin/sendmail"
SENDER = "cluster-support@example.org"
# A user without the attribute "email" is mailed at this domain.
DOMAIN = "example.org"

waste = json.load(sys.stdin).get("waste")
if not waste or waste.get("shadow"):
    sys.exit(0)
address = waste.get("email") or f"{waste['user']}@{DOMAIN}"
if not re.fullmatch(r"\w[\w.+-]*@[\w.-]+", address, re.ASCII):
    print(f"{address!r} is no mail address", file=sys.stderr)
    sys.exit(0)  # after a failure, the node would retry this notification for ever

mail = EmailMessage()
mail["From"], mail["To"] = SENDER, address
mail["Subject"] = f"Your jobs on {waste['service']} leave too much idle"
mail.set_content(textwrap.fill(waste["message"], break_on_hyphens=False) + '\n\n"troth user show" gives the present figures.\n')
subprocess.run([SENDMAIL, "-oi", "--", address], input=bytes(mail), check=True)
