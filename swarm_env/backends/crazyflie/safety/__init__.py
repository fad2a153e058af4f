"""The rules that judge a drone's readings and poses. Nothing here commands one."""
