"""What is needed only to go on from, or to replace, the folders of earlier releases."""
