"""The console: pages for people, the charts that they load, and the dialogs in which an operator acts."""
