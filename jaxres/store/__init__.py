"""Result folders: what jaxres wrote there, and who may write now."""
